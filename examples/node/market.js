// Clients for a gainmarket, made from its protos. Money is a BigInt of millionths.

import { fileURLToPath } from "node:url";

import grpc from "@grpc/grpc-js";
import protoLoader from "@grpc/proto-loader";

const DEADLINE_MS = 60_000;
const MILLION = 1_000_000n;
const LOOPBACK = /^(localhost|127(\.\d+){3}|\[::1\]):\d+$/;

const { BuyerService, SellerService } = grpc.loadPackageDefinition(
  protoLoader.loadSync(["gainmarket/v1/buyer.proto", "gainmarket/v1/seller.proto"], {
    includeDirs: [fileURLToPath(new URL("../../protos", import.meta.url))],
    // A Number would round 64-bit integers.
    longs: String,
    defaults: true,
  }),
).gainmarket.v1;

export function formatMoney(millionths) {
  return `${millionths / MILLION}.${String(millionths % MILLION).padStart(6, "0")}`;
}

class Client {
  #stub;
  #metadata = new grpc.Metadata();

  constructor(Service, address, apiKey) {
    // The key leaves this machine only under TLS.
    const credentials = LOOPBACK.test(address)
      ? grpc.credentials.createInsecure()
      : grpc.credentials.createSsl();
    this.#stub = new Service(address, credentials);
    this.#metadata.set("authorization", `Bearer ${apiKey}`);
  }

  balance() {
    return new Promise((resolve, reject) => {
      this.#stub.getBalance({}, this.#metadata, withDeadline(), (error, reply) =>
        error ? reject(error) : resolve(BigInt(reply.balance.availableMillionths)),
      );
    });
  }

  /** Sends all the requests of a streaming call, and resolves to all its replies. */
  exchange(method, requests) {
    const call = this.#stub[method](this.#metadata, withDeadline());
    for (const request of requests) call.write(request);
    call.end();
    return call.toArray();
  }

  close() {
    this.#stub.close();
  }
}

export class Seller extends Client {
  constructor(address, apiKey) {
    super(SellerService, address, apiKey);
  }

  /** Stores one stream's values, and resolves to the counts added, corrected and unchanged. */
  async upload({ requestId, name, times, values }) {
    const [receipt] = await this.exchange("upload", [
      { chunk: { times: packTimes(times), columns: [{ name, values: { values } }] } },
      { commit: { requestId } },
    ]);
    return receipt;
  }
}

export class Buyer extends Client {
  constructor(address, apiKey) {
    super(BuyerService, address, apiKey);
  }

  /** Buys predictions for the Dates in `predictAt`. `bid` is what a gain of 1 is worth. */
  async buy({ requestId, times, labels, predictAt, bid }) {
    const [{ order }, ...parts] = await this.exchange("purchase", [
      { labels: { times: packTimes(times), values: { values: labels } } },
      { predictAt: packTimes(predictAt) },
      // The terms place the order, so they go last.
      { terms: { requestId, bidMillionths: String(bid) } },
    ]);
    return {
      orderId: order.orderId,
      gain: order.gain,
      payment: BigInt(order.paymentMillionths),
      note: order.note,
      predictions: parts.flatMap((part) => unpackPredictions(part.predictions)),
    };
  }
}

function withDeadline() {
  return { deadline: Date.now() + DEADLINE_MS };
}

function packTimes(dates) {
  return { unixMicros: dates.map((date) => String(BigInt(date.getTime()) * 1000n)) };
}

function unpackPredictions({ times, predicted, baseline }) {
  return times.unixMicros.map((micros, row) => ({
    time: new Date(Number(BigInt(micros) / 1000n)),
    predicted: predicted.values[row],
    baseline: baseline.values[row],
  }));
}
