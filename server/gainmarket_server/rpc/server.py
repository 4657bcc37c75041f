"""A running market behind gRPC, with health, reflection and metrics."""

import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack

import grpc
from grpc_health.v1 import health, health_pb2, health_pb2_grpc
from grpc_reflection.v1alpha import reflection
from prometheus_client import start_http_server

from gainmarket.shared.network import KEEPALIVE_MS, note_grpc_in_use
from gainmarket.shared.wire import MAX_MESSAGE_BYTES
from gainmarket.v1 import buyer_pb2_grpc, operator_pb2_grpc, seller_pb2_grpc, subscription_pb2_grpc

from ..logs import log
from ..market.market import Market
from ..settings import Settings
from .buyer import BuyerServicer
from .idle import IdleTimeout
from .interceptor import CallInterceptor
from .listening import credentials, listen, port_errors
from .metrics import Metrics
from .operator import OperatorServicer
from .seller import SellerServicer
from .subscriptions import SubscriptionServicer

_SERVICES = [
    f"gainmarket.v1.{role}Service" for role in ("Buyer", "Subscription", "Seller", "Operator")
]
# Beyond those for transfers and subscriptions, so that balances and health are always answered.
_SPARE_THREADS = 128
# How late a dead database or an idle call may be noticed. Each look is one small query at most.
_WATCH_SECONDS = 0.5
# While stopping, a call that is quiet this long is taken for a feed between rows.
_QUIET_SECONDS = 1
# Between looks for such calls: short, since it delays the exit.
_DRAIN_POLL_SECONDS = 0.05


def _options() -> list[tuple[str, int]]:
    return [
        # On by default, which lets a second server share the port and take half of the calls.
        ("grpc.so_reuseport", 0),
        ("grpc.max_receive_message_length", MAX_MESSAGE_BYTES),
        ("grpc.keepalive_time_ms", 2 * KEEPALIVE_MS),
        ("grpc.http2.min_ping_interval_without_data_ms", KEEPALIVE_MS // 2),
        ("grpc.keepalive_permit_without_calls", 1),
    ]


class Server:
    """Serves one market from the moment it is made. `address` has the port really bound."""

    def __init__(self, settings: Settings, clock: Callable[[], float] = time.time) -> None:
        note_grpc_in_use()
        tls = credentials(settings)
        self.metrics_port: int | None = None
        self._health = health.HealthServicer(experimental_non_blocking=False)
        self._idle = IdleTimeout(settings.idle_seconds)
        self._is_serving: bool | None = None
        with ExitStack() as stack:
            market = Market(settings, clock)
            self.market = market
            stack.callback(market.close)
            metrics = Metrics(market)
            self.metrics = metrics
            threads = settings.max_open_transfers + settings.max_open_subscriptions + _SPARE_THREADS
            pool = stack.enter_context(ThreadPoolExecutor(threads, "gainmarket-call"))
            interceptor = CallInterceptor(market, metrics, self._idle)
            self._grpc = grpc.server(
                pool,
                interceptors=[interceptor],
                options=_options(),
                maximum_concurrent_rpcs=threads,
            )
            self._add_services(interceptor)
            if settings.metrics_port is not None:
                self._serve_metrics(stack, metrics, settings.metrics_host, settings.metrics_port)
            self.address = listen(self._grpc, settings, tls)
            market.start_serving()
            if settings.divide:
                market.start_dividing()
            self._follow_database()
            market.jobs.repeat("health", self._follow_database, every=_WATCH_SECONDS)
            market.jobs.repeat("idle", self._idle.close_idle, every=_WATCH_SECONDS)
            self._grpc.start()
            self._resources = stack.pop_all()
        log.info(
            "serving", address=self.address, tls=tls is not None, metrics_port=self.metrics_port
        )

    def stop(self) -> None:
        """Refuse new calls, let those in progress finish, and close the market."""
        self._health.enter_graceful_shutdown()
        self.metrics.serving.set(False)
        stopped = self._grpc.stop(self.market.settings.drain_seconds)
        self.market.subscriptions.stop()
        while not stopped.wait(_DRAIN_POLL_SECONDS):
            # A quiet feed has nothing to finish, and will reconnect elsewhere.
            self._idle.close_idle(seconds=_QUIET_SECONDS)
        self.market.database.stop_waiting()
        self._resources.close()
        log.info("stopped")

    def _add_services(self, interceptor: CallInterceptor) -> None:
        market = self.market
        server = self._grpc
        buyer_pb2_grpc.add_BuyerServiceServicer_to_server(BuyerServicer(market), server)
        subscription_pb2_grpc.add_SubscriptionServiceServicer_to_server(
            SubscriptionServicer(market), server
        )
        seller_pb2_grpc.add_SellerServiceServicer_to_server(
            SellerServicer(market, interceptor.rate), server
        )
        operator_pb2_grpc.add_OperatorServiceServicer_to_server(OperatorServicer(market), server)
        health_pb2_grpc.add_HealthServicer_to_server(self._health, server)
        names = [*_SERVICES, health.SERVICE_NAME, reflection.SERVICE_NAME]
        reflection.enable_server_reflection(names, server)

    def _serve_metrics(self, stack: ExitStack, metrics: Metrics, host: str, port: int) -> None:
        with port_errors(f"{host}:{port}", "metrics_host", "metrics_port"):
            server, _ = start_http_server(port, host, metrics.registry)
        stack.callback(server.server_close)
        stack.callback(server.shutdown)
        self.metrics_port = server.server_port

    def _follow_database(self) -> None:
        fault = self.market.database.fault()
        is_serving = fault is None
        if is_serving != self._is_serving:
            if fault:
                log.error("not serving", cause=fault)
            self._is_serving = is_serving
            self.metrics.serving.set(is_serving)
            states = health_pb2.HealthCheckResponse
            for service in ("", *_SERVICES):
                self._health.set(service, states.SERVING if is_serving else states.NOT_SERVING)
