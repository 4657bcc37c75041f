"""Every setting, under the one name that it has as a keyword, a flag, a variable and in TOML."""

import difflib
import math
import tomllib
from decimal import Decimal
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import BaseModel, ConfigDict, Field, ValidationError, field_validator
from pydantic_settings import BaseSettings, EnvSettingsSource, SettingsConfigDict, SettingsError

from gainmarket.errors import InvalidInputError

_Money = Annotated[Decimal, Field(ge=0, le=10**9, decimal_places=6)]
_Fraction = Annotated[float, Field(gt=0, lt=1)]
_Count = Annotated[int, Field(gt=0)]
_Seconds = Annotated[float, Field(gt=0, le=10**9)]


class MechanismSettings(BaseModel):
    """How the market prices, degrades and divides."""

    model_config = ConfigDict(
        extra="forbid", frozen=True, allow_inf_nan=False, use_attribute_docstrings=True
    )

    price: _Money | None = None
    """A fixed price for a gain of 1. By default it is learned."""
    noise_scale: Annotated[float, Field(ge=0)] | None = None
    """A fixed noise scale. By default it is learned."""
    max_bid: Annotated[_Money, Field(gt=0)] = Decimal(1000)
    """A higher bid counts as this."""
    fee: Annotated[Decimal, Field(ge=0, le=1, decimal_places=9)] = Decimal(0)
    """The operator's fraction of each payment."""
    division: str = "weighted"
    """How payments are divided: weighted, shapley or robust."""
    allocation: str = "gaussian"
    """How data is degraded below the price: gaussian, masking, or mixed (masks bits only)."""
    learner: str = "adahedge"
    """How the price is learned: adahedge, or multiplicative_weights (Algorithm 1)."""
    expected_buyers: _Count = 1000
    """N, for multiplicative_weights."""
    lipschitz: Annotated[float, Field(gt=0)] = 1.0
    """L, for multiplicative_weights."""
    price_window: Annotated[int, Field(gt=0, le=10**9)] = 86_400
    """Seconds for which a buyer's draw of the price stays, and over which its sway is limited."""
    similarity: str = "cosine"
    """For robust: cosine or hellinger."""
    penalty: str = "exponential"
    """For robust: exponential, stepped or factorial."""
    penalty_rate: Annotated[float, Field(ge=0)] = math.log(2)
    """For robust: λ."""
    shapley_epsilon: Annotated[float, Field(ge=1e-4, lt=1)] = 0.01
    """ε of Algorithm 2, in units of gain."""
    shapley_delta: _Fraction = 0.05
    """δ of Algorithm 2."""
    share_error: Annotated[float, Field(ge=0, lt=1)] = 0.003
    """Stop sampling once every share's standard error is below this. 0 never stops early."""
    max_refits: _Count = 256
    """The most fits in one division, for models that need a fit for each coalition."""
    models: dict[str, Any] = {}
    """More models by name: scikit-learn estimators, or import paths such as pkg.module:name."""


class Settings(MechanismSettings):
    """All settings of a server."""

    data_dir: Path = Path("gainmarket-data")
    """The folder for the SQLite database and for uploads in progress."""
    database_url: str | None = Field(default=None, repr=False)
    """A PostgreSQL or SQLite URL. By default, SQLite in the data folder."""
    host: str = "127.0.0.1"
    """The address to listen on."""
    port: Annotated[int, Field(ge=0, le=65535)] = 50051
    """The port to listen on. 0 picks a free one."""
    tls_certificate: Path | None = None
    """The server's certificate chain, in PEM. With tls_key, it turns TLS on."""
    tls_key: Path | None = None
    """The server's private key, in PEM."""
    tls_client_ca: Path | None = None
    """Admit only clients with a certificate from this authority (mutual TLS)."""
    allow_plaintext: bool = False
    """Serve without TLS on an address other than loopback."""
    metrics_port: Annotated[int, Field(ge=0, le=65535)] | None = None
    """Serve Prometheus metrics on this port. By default, none are served."""
    metrics_host: str = "127.0.0.1"
    """The address for metrics, which need no key."""
    divide: bool = True
    """Divide payments in this server. Turn it off where `gainmarket worker` does that."""
    dask_scheduler: str | None = None
    """A Dask scheduler's address. Model fits and permutations then run on its cluster."""
    log_format: Literal["json", "text"] | None = None
    """By default, text on a terminal and json elsewhere."""
    cache_megabytes: _Count = 512
    """Memory for streams kept between orders."""
    max_streams: _Count = 10_000
    """The most streams that one account may have on sale."""
    max_stored_values: _Count = 1_000_000_000
    """The most values that one account may store. Each takes 8 to 16 bytes."""
    max_upload_values: _Count = 100_000_000
    """The most values in one commit of an upload."""
    max_order_rows: _Count = 2_000_000
    """The most labels and times to predict in one order."""
    max_order_cells: _Count = 20_000_000
    """The most rows × (streams and own features) in one order. Each takes about 200 bytes."""
    max_order_seconds: _Seconds = 600
    """An order that computes for longer is abandoned, uncharged."""

    max_open_orders: _Count = 8
    """The most orders that one account may have in progress on one server."""
    max_open_calls: _Count = 32
    """The most calls, live feeds among them, that one account may have open on one server."""
    max_open_transfers: _Count = 256
    """The most uploads, feeds and purchases open on one server. Each takes a thread."""
    max_calls_per_minute: _Count = 12_000
    """The most calls and commits a minute, for each buyer or seller on one server."""
    max_estimates_per_hour: _Count = 20
    """The most free estimates an hour, for each buyer on one server."""
    idle_seconds: _Seconds = 60
    """A call that sends or reads nothing for this long is closed."""
    drain_seconds: Annotated[float, Field(ge=0, le=10**6)] = 25
    """How long calls in progress may take to finish when the server is told to stop."""

    @field_validator("database_url", mode="before")
    @classmethod
    def _url_as_text(cls, value: object) -> object:
        return value.render_as_string(False) if hasattr(value, "render_as_string") else value


class _Environment(BaseSettings, Settings):
    model_config = SettingsConfigDict(env_prefix="GAINMARKET_", env_ignore_empty=True)


def make_settings(**values: Any) -> Settings:
    """Settings from these values alone. A wrong one raises `InvalidInputError`."""
    try:
        return Settings(**values)
    except ValidationError as error:
        problem = error.errors()[0]
        name = str(problem["loc"][0])
        if problem["type"] == "extra_forbidden":
            close = difflib.get_close_matches(name, Settings.model_fields, n=1)
            hint = f" (did you mean {close[0]}?)" if close else ""
            message = f"no such setting{hint}; choose from {', '.join(Settings.model_fields)}"
        else:
            message = problem["msg"].removeprefix("Value error, ").replace("Input should", "should")
            if name != "database_url":
                message += f", not {problem['input']!r:.60}"
        raise InvalidInputError(message, field=name) from None


def load_settings(config: Path | None, **flags: Any) -> Settings:
    """Settings from flags, then `GAINMARKET_*` variables, then a TOML file."""
    in_file: dict[str, Any] = {}
    if config is not None:
        try:
            in_file = tomllib.loads(_decode(config.read_bytes()))
        except (OSError, ValueError) as error:
            reason = error.strerror if isinstance(error, OSError) else error
            raise InvalidInputError(
                f"cannot read {config} as TOML: {reason}", field="config"
            ) from None
    try:
        in_environment = EnvSettingsSource(_Environment)()
    except SettingsError:
        raise InvalidInputError("GAINMARKET_MODELS is not JSON", field="models") from None
    return make_settings(**(in_file | in_environment | flags))


def _decode(content: bytes) -> str:
    # TOML is UTF-8, but Notepad adds a byte-order mark and PowerShell writes UTF-16.
    is_wide = content.startswith((b"\xff\xfe", b"\xfe\xff"))
    return content.decode("utf-16" if is_wide else "utf-8-sig")
