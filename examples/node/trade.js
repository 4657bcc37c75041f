// One account sells its footfall, and another buys predictions of the sales that follow from it.

import { randomUUID } from "node:crypto";

import grpc from "@grpc/grpc-js";

import { Buyer, Seller, formatMoney } from "./market.js";

const HOURS_KNOWN = 600;
const HOURS_AHEAD = 6;
const BID_MILLIONTHS = 120_000_000n;

function fromEnvironment(name) {
  if (!process.env[name]) {
    console.error(`${name} is not set; see README.md`);
    process.exit(2);
  }
  return process.env[name];
}

/** Made-up hourly data, the same on every run: sales follow the footfall of the hour before. */
function makeStreet(hours) {
  let state = 1;
  const random = () => (state = (state * 48271) % 2147483647) / 2147483647;
  const times = Array.from({ length: hours }, (_, hour) => new Date(Date.UTC(2024, 0, 1, hour)));
  const footfall = times.map(() => Math.round(100 + 200 * random()));
  const sales = times.map((_, hour) => (footfall[hour - 1] ?? 200) / 4 + 10 * random());
  return { times, footfall, sales };
}

function describeStatus(error) {
  return `${grpc.status[error.code]}: ${error.details}`;
}

async function trade(seller, buyer) {
  const { times, footfall, sales } = makeStreet(HOURS_KNOWN + HOURS_AHEAD);

  const receipt = await seller.upload({
    requestId: randomUUID(),
    name: "footfall",
    times,
    values: footfall,
  });
  console.log(`uploaded: ${receipt.added} new values, ${receipt.unchanged} unchanged`);

  const order = {
    requestId: randomUUID(),
    times: times.slice(0, HOURS_KNOWN),
    labels: sales.slice(0, HOURS_KNOWN),
    predictAt: times.slice(HOURS_KNOWN),
    bid: BID_MILLIONTHS,
  };
  const purchase = await buyer.buy(order);
  console.log(`order: ${purchase.orderId}`);
  console.log(`gain: ${purchase.gain.toFixed(3)}`);
  console.log(`payment: ${formatMoney(purchase.payment)}`);
  if (purchase.note) console.log(`note: ${purchase.note}`);
  for (const [row, { time, predicted, baseline }] of purchase.predictions.entries()) {
    const actual = sales[HOURS_KNOWN + row];
    console.log(
      `  ${time.toISOString()}  predicted ${predicted.toFixed(1)}` +
        `  baseline ${baseline.toFixed(1)}  actual ${actual.toFixed(1)}`,
    );
  }

  // After a lost reply, send the same request again: it returns the first order, uncharged.
  console.log(`repeated: ${(await buyer.buy(order)).orderId}`);

  // The same request id with another bid is refused.
  try {
    await buyer.buy({ ...order, bid: order.bid + 1n });
  } catch (error) {
    if (error.code !== grpc.status.ALREADY_EXISTS) throw error;
    console.log(`refused: ${describeStatus(error)}`);
  }

  console.log(`balance: ${formatMoney(await buyer.balance())}`);
}

const address = fromEnvironment("GAINMARKET_ADDRESS");
const seller = new Seller(address, fromEnvironment("GAINMARKET_SELLER_KEY"));
const buyer = new Buyer(address, fromEnvironment("GAINMARKET_BUYER_KEY"));
try {
  await trade(seller, buyer);
} catch (error) {
  if (!(error.code in grpc.status)) throw error;
  console.error(describeStatus(error));
  process.exitCode = 1;
} finally {
  seller.close();
  buyer.close();
}
