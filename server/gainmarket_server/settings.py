"""Every setting, under the one name that it has as a keyword, a flag, a variable and in TOML."""

import difflib
import math
import re
import tomllib
from collections.abc import Mapping
from decimal import Decimal
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import BaseModel, ConfigDict, Field, ValidationError, field_validator
from pydantic_settings import BaseSettings, EnvSettingsSource, SettingsConfigDict

from gainmarket.errors import InvalidInputError

DATABASE_TIMEOUT_SECONDS = 15
"""Far longer than a running process pauses, and short enough to trade again in half a minute."""

MOST_BLUR = 100
"""In one-step errors. Far less leaves nothing to sell."""

_PREFIX = "GAINMARKET_"
# For a service named gainmarket, Kubernetes sets GAINMARKET_PORT=tcp://10.0.0.1:50051 in each pod.
_SERVICE_LINK = re.compile(r"(tcp|udp|sctp)://")

_Money = Annotated[Decimal, Field(ge=0, le=10**9, decimal_places=6)]
_Fraction = Annotated[float, Field(gt=0, lt=1)]
_Count = Annotated[int, Field(gt=0)]
_Seconds = Annotated[float, Field(gt=0, le=10**9)]


class MechanismSettings(BaseModel):
    """How the market sets its price, degrades data for low bids, and divides payments."""

    model_config = ConfigDict(
        extra="forbid", frozen=True, allow_inf_nan=False, use_attribute_docstrings=True
    )

    price: _Money | None = None
    """Fixes the price: the lowest bid that gets the sellers' data without noise. By default the
    market learns the price that earns most.
    """
    noise_scale: Annotated[float, Field(ge=0)] | None = None
    """Fixes how fast noise grows as a bid falls below the price. At 20, a bid that is short by a
    twentieth of max_bid gets noise as large as each stream's standard deviation. By default it is
    learned with the price, or beside a fixed price is 1.5 × max_bid ÷ price.
    """
    max_bid: Annotated[_Money, Field(gt=0)] = Decimal(1000)
    """The highest bid that counts, and the highest price that can be learned. A higher bid is
    treated as this, except toward a price floor.
    """
    price_floor: Annotated[float, Field(ge=0, le=1)] = 0.8
    """An order pays at least this part of what its dearest steps would cost alone, under the
    default metric. With 0, a long horizon or another metric gets the same predictions for far less.
    """
    fee: Annotated[Decimal, Field(ge=0, le=1, decimal_places=9)] = Decimal(0)
    """The fraction of each payment that the operator keeps, such as 0.05. The sellers share the
    rest.
    """
    division: str = "weighted"
    """The rule that splits a payment among streams. shapley pays each for the gain that it adds.
    weighted does so too, but copies of a stream earn nothing extra. robust withholds pay from
    streams that resemble others.
    """
    allocation: str = "gaussian"
    """How the sellers' data is degraded for a bid below the price. gaussian adds noise, and masking
    hides values at random. mixed masks streams of only 0s and 1s, and adds noise to the rest.
    """
    default_blur: Annotated[float, Field(ge=0, le=MOST_BLUR)] = 0.5
    """The blur of a stream whose seller has set none: fixed noise on each value, in units of the
    stream's own one-step forecast error. With 0, a buyer can recover such a stream's values.
    """
    learner: str = "adahedge"
    """The algorithm that learns the price from past orders. adahedge needs no tuning.
    multiplicative_weights is the paper's, and is tuned by expected_buyers and lipschitz.
    """
    expected_buyers: _Count = 1000
    """For the multiplicative_weights learner: how many orders you expect in all. With more, it
    tries finer prices and learns more slowly.
    """
    lipschitz: Annotated[float, Field(gt=0)] = 1.0
    """For the multiplicative_weights learner: the most that an order's payment can change when the
    price changes by 1. With more, it tries finer prices.
    """
    price_window: Annotated[int, Field(gt=0, le=10**9)] = 86_400
    """A period, in seconds. While the price is learned, each buyer's is drawn at random once a
    period, so ordering again gets no new draw. Each further order in a period also counts less
    toward the learned price.
    """
    similarity: str = "cosine"
    """For the robust division: how to measure that two streams are alike. cosine compares their
    values time by time, and hellinger compares their histograms.
    """
    penalty: str = "exponential"
    """For the robust division: how a stream's pay falls as more streams resemble it. exponential
    falls smoothly, stepped falls only for each whole copy, and factorial falls ever faster.
    """
    penalty_rate: Annotated[float, Field(ge=0)] = math.log(2)
    """For the robust division: how steep the penalty is. The default, ln 2, halves the pay of a
    stream that has one near copy. With less, copying would pay.
    """
    shapley_epsilon: Annotated[float, Field(ge=1e-4, lt=1)] = 0.01
    """With many streams, the gain that each adds is estimated by sampling. This is the error to
    allow in that gain. Halving it can take four times the work.
    """
    shapley_delta: _Fraction = 0.05
    """The chance to allow that a sampled estimate is off by more than shapley_epsilon."""
    share_error: Annotated[float, Field(ge=0, lt=1)] = 0.003
    """Sampling stops early once every stream's share of the payment has a standard error below
    this. With 0, it never stops early.
    """
    max_refits: _Count = 160
    """The most model fits in the division of one payment. It bounds the work for models such as
    random_forest, which are fitted again for each set of streams.
    """
    models: dict[str, Any] = {}
    """More models that buyers may choose. Each is a name with a scikit-learn estimator, or with its
    import path, such as sklearn.neighbors:KNeighborsRegressor.
    """


class Settings(MechanismSettings):
    """All settings of a server."""

    pretrained: str | None = None
    """A Chronos model whose forecasts are blended into every baseline and purchase: its name on the
    Hugging Face hub, such as amazon/chronos-2, or a folder. It needs the pretrained extra.
    """
    data_dir: Path = Path("gainmarket-data")
    """The folder for the SQLite database and for uploads in progress."""
    database_url: str | None = Field(default=None, repr=False)
    """The database that keeps the market, such as postgresql://user:password@host/name. By default,
    a SQLite file in data_dir.
    """
    database_timeout_seconds: Annotated[float, Field(ge=0.1, le=86_400)] = DATABASE_TIMEOUT_SECONDS
    """How long PostgreSQL, or a process that holds one of the market's locks there, may be silent
    before it counts as gone. On either database, a call waits four times this long for a lock.
    """
    host: str = "127.0.0.1"
    """The network address to listen on. The default admits this machine only. Any address beyond
    loopback needs TLS, or allow_plaintext.
    """
    port: Annotated[int, Field(ge=0, le=65535)] = 50051
    """The port to listen on. 0 picks a free one."""
    tls_certificate: Path | None = None
    """A PEM file with the server's certificate chain. Together with tls_key, it turns TLS on."""
    tls_key: Path | None = None
    """A PEM file with that certificate's private key, without a passphrase."""
    tls_client_ca: Path | None = None
    """A PEM file with a certificate authority. Only clients with a certificate that it signed may
    then connect (mutual TLS).
    """
    allow_plaintext: bool = False
    """Serve other machines without TLS. Keys and data then cross the network unencrypted."""
    metrics_port: Annotated[int, Field(ge=0, le=65535)] | None = None
    """Serve Prometheus metrics on this port. By default, none are served."""
    metrics_host: str = "127.0.0.1"
    """The network address to serve metrics on. Anyone who can reach it can read them, with no key.
    """
    live_only: bool = False
    """Whether orders read only the sellers' values that arrived on time, unless the buyer says
    otherwise. No uploaded history then earns anything, whether it is honest or doctored.
    """
    divide: bool = True
    """Whether this server divides payments among the sellers. Turn it off if `gainmarket worker`
    processes do that.
    """
    division_delay_seconds: Annotated[float, Field(ge=0, le=10**6)] = 60
    """While this server works on a batch of orders or on subscriptions, it divides only the
    payments that have waited this long. With 0, divisions compete with that work.
    """
    dask_scheduler: str | None = None
    """The address of a Dask scheduler, whose cluster then keeps the stream index, and runs model
    fits and divisions. By default, they run on this machine.
    """
    dask_timeout_seconds: _Seconds = 60
    """The longest wait for one job on the Dask cluster, such as one model fit. After that, this
    machine does the work.
    """
    log_format: Literal["json", "text"] | None = None
    """The form of log lines: json or text. By default, text on a terminal and json elsewhere."""
    cache_megabytes: _Count = 1024
    """The most memory that each process keeps between orders. Half of it is for streams, and the
    rest for subscriptions' fits and for work that orders on the same times share.
    """
    max_streams: _Count = 10_000
    """The most streams that one account may have on sale."""
    max_stored_values: _Count = 1_000_000_000
    """The most values that one account may store. Each takes 8 to 16 bytes."""
    max_upload_values: _Count = 100_000_000
    """The most values in one table of an upload, or in one batch of a live feed."""
    max_order_rows: _Count = 2_000_000
    """The most rows in one order: its labels and its times to predict, together."""
    max_order_cells: _Count = 20_000_000
    """The most that one order fits, as its rows times its series. An order with too many rows and
    features is refused; one that finds too many streams gets a shortlist. Each such cell takes
    about 200 bytes of memory.
    """
    max_batch_megabytes: _Count = 256
    """The most data in one call that orders many series, at 16 bytes a label. The SDK sends a large
    table in calls of about 64 MB.
    """
    max_order_seconds: _Seconds = 600
    """The longest that one order may compute. After that it fails, and the buyer is not charged."""

    max_open_orders: _Count = 8
    """The most orders that one account may have in progress on one server."""
    max_open_calls: _Count = 256
    """The most calls that one account may have open on one server. A live feed counts as one."""
    max_open_transfers: _Count = 1024
    """The most uploads, feeds and orders that one server has open, for all accounts together. Each
    takes a thread.
    """
    max_subscriptions: _Count = 500
    """The most subscriptions that one account may have, and may follow at once on one server."""
    max_open_subscriptions: _Count = 2000
    """The most subscriptions that are followed at once on one server, for all accounts together.
    Each takes a thread.
    """
    outcome_wait_seconds: _Seconds = 604_800
    """How long a subscription that is billed on outcomes waits for late ones. After that, a period
    is settled on those that came.
    """
    max_calls_per_minute: _Count = 12_000
    """The most calls a minute that each buyer or seller may make to one server. Each batch of a
    live feed counts as one.
    """
    max_estimates_per_hour: _Count = 20
    """The most free estimates of gain that each buyer may ask of one server in an hour. An order
    counts as one if it buys nothing, and its note shows that there was gain to be had.
    """
    max_backtests_per_day: _Count = 250
    """The most series that each buyer may backtest on one server in a day. Each is free, takes a
    fit for each window, and tells a little about the streams.
    """
    idle_seconds: _Seconds = 60
    """The server closes a call whose client has sent or read nothing for this many seconds."""
    drain_seconds: Annotated[float, Field(ge=0, le=10**6)] = 25
    """How long calls in progress may take to finish when the server is told to stop."""

    @field_validator("pretrained", mode="before")
    @classmethod
    def _folder_as_text(cls, value: object) -> object:
        return str(value.absolute()) if isinstance(value, Path) else value

    @field_validator("database_url", mode="before")
    @classmethod
    def _url_as_text(cls, value: object) -> object:
        return value.render_as_string(False) if hasattr(value, "render_as_string") else value


class _Environment(BaseSettings, Settings):
    """Tells pydantic which variables to read. It is never instantiated."""

    model_config = SettingsConfigDict(env_prefix=_PREFIX, env_ignore_empty=True)


def make_settings(**values: Any) -> Settings:
    """Settings from these values alone. A wrong one raises `InvalidInputError`."""
    try:
        return Settings(**values)
    except ValidationError as error:
        problem = error.errors()[0]
        name = str(problem["loc"][0])
        if problem["type"] == "extra_forbidden":
            message = _no_such_setting(name)
        else:
            message = _wrong_value(name, problem["msg"], problem["input"])
        raise InvalidInputError(message, field=name) from None


def load_settings(config: Path | None, **flags: Any) -> Settings:
    """Settings from flags, then `GAINMARKET_*` variables, then a TOML file."""
    values, _ = gather_settings(config, flags)
    return make_settings(**values)


def gather_settings(
    config: Path | None, flags: Mapping[str, Any]
) -> tuple[dict[str, Any], dict[str, str]]:
    """The unchecked values, and the source of each that a variable or the file gave."""
    in_file = {} if config is None else _read_config(config)
    in_environment = _read_environment()
    sources = {name: f"{name} in {config}" for name in in_file}
    sources |= {name: f"{_PREFIX}{name.upper()}" for name in in_environment}
    sources = {name: source for name, source in sources.items() if name not in flags}
    return {**in_file, **in_environment, **flags}, sources


def _no_such_setting(name: str) -> str:
    close = difflib.get_close_matches(name, Settings.model_fields, n=1)
    hint = f" (did you mean {close[0]}?)" if close else ""
    return f"There is no setting {name!r}{hint}. Choose from {', '.join(Settings.model_fields)}."


def _wrong_value(name: str, complaint: str, value: object) -> str:
    """`complaint` is pydantic's, such as "Input should be a valid number, unable to parse"."""
    rule = complaint.partition("should ")[2].partition(", unable")[0] or "be of another type"
    # A database's URL may hold a password.
    given = "" if name == "database_url" else f", not {value!r:.60}"
    return f"The setting {name} should {rule}{given}. Correct it, or leave it out for the default."


def _read_config(config: Path) -> dict[str, Any]:
    try:
        return tomllib.loads(_decode(config.read_bytes()))
    except OSError as error:
        message = f"Cannot read {config} ({error.strerror}). Check the path."
    except ValueError as error:
        message = f"Cannot read {config} as TOML: {error}. Write each setting as name = value."
    raise InvalidInputError(message, field="config")


def _read_environment() -> dict[str, Any]:
    try:
        values = EnvSettingsSource(_Environment)()
    except ValueError:
        # It is the only setting that is parsed as it is read.
        raise InvalidInputError(
            "The variable GAINMARKET_MODELS is not JSON. "
            'Write it as {"knn": "sklearn.neighbors:KNeighborsRegressor"}.',
            field="models",
        ) from None
    return {name: value for name, value in values.items() if not _is_service_link(name, value)}


def _is_service_link(name: str, value: object) -> bool:
    return name.endswith("port") and bool(_SERVICE_LINK.match(str(value)))


def _decode(content: bytes) -> str:
    # TOML is UTF-8, but Notepad adds a byte-order mark and PowerShell writes UTF-16.
    is_wide = content.startswith((b"\xff\xfe", b"\xfe\xff"))
    return content.decode("utf-16" if is_wide else "utf-8-sig")
