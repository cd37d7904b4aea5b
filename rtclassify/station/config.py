"""A station's settings, from station.toml or from the flags of `run`."""

import difflib
import os
import re
import socket
from pathlib import Path
from typing import Annotated, Any, ClassVar, Literal, TypeVar, get_args
from urllib.parse import urlsplit

import msgspec
from msgspec import Meta

from rtclassify.errors import InputError
from rtclassify.features.calibration import Calibration
from rtclassify.links import security
from rtclassify.links.serial_ports import SerialSettings
from rtclassify.schema import names_at
from rtclassify.station.alerts.settings import AlertSettings, Kind, Positive, Seconds
from rtclassify.station.clocks.tag_clock import ClockChoice
from rtclassify.wire.decoder import ProtocolName
from rtclassify.wire.fields import MAX_RATE_HZ, MAX_TAG_LENGTH, MIN_RATE_HZ, fit_as_tag

T = TypeVar("T")
Text = Annotated[str, Meta(min_length=1, pattern=r"^[^\x00]*$")]
Rate = Annotated[float, Meta(ge=MIN_RATE_HZ, le=MAX_RATE_HZ)]
MqttNetwork = Literal["things-stack", "chirpstack"]
CHOICES = {
    "network": MqttNetwork,
    "protocol": ProtocolName,
    "clock": ClockChoice,
    "off": Kind,
    "date_order": Literal["dmy", "mdy", "ymd"],
    "decimal": Literal[".", ","],
    "units": Literal["g", "mg", "m/s2", "a number"],
}
TOKEN_VARIABLE = "RTCLASSIFY_TOKEN"
UPLINK_TOKEN_VARIABLE = "RTCLASSIFY_UPLINK_TOKEN"


class Section(msgspec.Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    pass


class TagRule(Section, frozen=True, kw_only=True):
    """Settings for the tags whose names match. Where several rules match, the later ones win."""

    match: Text
    model: Text | None = None
    lag: Seconds | None = None
    viterbi: bool | None = None
    rate: Rate | None = None
    clock: ClockChoice | None = None
    calibration: Calibration | None = None
    covariates: dict[str, float | str] = {}
    alerts: dict[str, Any] = {}


class ZmqSettings(Section, frozen=True, kw_only=True):
    pull: tuple[Text, ...] = ()
    sub: tuple[Text, ...] = ()
    bridge: Text | None = None
    pub: Text | None = None
    secret_key: Path | None = None
    allowed_keys: Path | None = None
    publisher_key: Path | None = None
    insecure: bool = False

    def __post_init__(self) -> None:
        listening = [*self.pull, *filter(None, (self.bridge, self.pub))]
        for endpoint in (*listening, *self.sub):
            security.check_endpoint(endpoint)
        if self.secret_key is None and (self.allowed_keys or self.publisher_key):
            raise InputError(
                "Keys need this station's own secret_key too. Make one with: rtclassify keys NAME"
            )
        if self.secret_key and listening and not self.allowed_keys:
            raise InputError("secret_key needs allowed_keys, a folder of the public keys that may connect")
        for endpoint in listening:
            if not (self.secret_key or self.insecure or security.stays_on_this_computer(endpoint)):
                raise InputError(
                    f"Anyone on the network could use {endpoint}. Listen on 127.0.0.1, set up keys "
                    "(rtclassify keys --help), or accept that with --insecure (insecure = true under [zmq])"
                )


class HttpSettings(Section, frozen=True, kw_only=True):
    serves: ClassVar[str] = "the page"
    risk: ClassVar[str] = "see the page at"
    token_places: ClassVar[str] = f"in the variable {TOKEN_VARIABLE}, or under [http]"

    listen: Text
    """HOST:PORT, or a port alone for this computer only. Port 0 is any free one."""
    token: Text | None = msgspec.field(default_factory=lambda: os.environ.get(TOKEN_VARIABLE) or None)

    def __post_init__(self) -> None:
        if not re.fullmatch(r"(\S*:)?[0-9]{1,5}", self.listen) or "/" in self.listen or self.port >= 2**16:
            raise InputError(
                f"{self.listen!r} is not an address for {self.serves}. Write it like 127.0.0.1:8080"
            )
        if not self.token and not security.is_loopback(self.host):
            raise InputError(
                f"Anyone on the network could {self.risk} {self.listen}. Listen on 127.0.0.1, "
                f"or set a token: {self.token_places}"
            )

    @property
    def host(self) -> str:
        return self.listen.rpartition(":")[0].strip("[]").replace("*", "0.0.0.0") or "127.0.0.1"

    @property
    def port(self) -> int:
        return int(self.listen.rpartition(":")[2])


class UplinkHttpSettings(HttpSettings, frozen=True, kw_only=True):
    """Its token is not the page's: those who may look must not be able to write."""

    serves: ClassVar[str] = "uplinks"
    risk: ClassVar[str] = "post uplinks to"
    token_places: ClassVar[str] = f"in the variable {UPLINK_TOKEN_VARIABLE}, or under [uplinks.http]"

    token: Text | None = msgspec.field(default_factory=lambda: os.environ.get(UPLINK_TOKEN_VARIABLE) or None)


def check_url(url: str, *schemes: str) -> None:
    try:
        parts = urlsplit(url)
        valid = parts.scheme in schemes and parts.hostname and parts.port != 0 and parts.username is None
    except ValueError:
        valid = False
    if not valid or not re.fullmatch(r"[!-~]+", url):  # The address is not shown: it may hold a secret.
        starts = " or ".join(f"{scheme}://HOST" for scheme in schemes)
        raise InputError(f"The url must start with {starts}, and hold no spaces, user name or password")


class BrokerSettings(Section, frozen=True, kw_only=True):
    url: Text
    username: Text | None = None
    password: Text | None = None
    ca_file: Path | None = None

    def __post_init__(self) -> None:
        check_url(self.url, "mqtt", "mqtts")
        if self.password and not self.username:
            raise InputError("A password needs a username")
        if self.ca_file and urlsplit(self.url).scheme != "mqtts":
            raise InputError("ca_file is for encrypted connections: start the url with mqtts://")


class MqttSettings(BrokerSettings, frozen=True, kw_only=True):
    prefix: Annotated[str, Meta(pattern=r"^[^$+#\x00-\x1f][^+#\x00-\x1f]*$", max_length=200)] = "rtclassify"
    decisions: bool = True


class UplinkMqttSettings(BrokerSettings, frozen=True, kw_only=True):
    network: MqttNetwork | None = None
    topic: Annotated[str, Meta(min_length=1, max_length=1000)] | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if not (self.network or self.topic):
            raise InputError('Say whose broker it is: network = "things-stack" or network = "chirpstack"')
        level = r"(\+|[^+#/\x00]*)"
        if self.topic and not re.fullmatch(rf"({level}/)*({level}|#)", self.topic):
            raise InputError("In a topic, + must be a whole level, and # the whole of the last")


class UplinkSettings(Section, frozen=True, kw_only=True):
    http: UplinkHttpSettings | None = None
    mqtt: tuple[UplinkMqttSettings, ...] = ()
    devices: dict[str, str] = {}
    """The animal that each device is on, by any name that its network has for it."""
    ports: tuple[Annotated[int, Meta(ge=1, le=255)], ...] = ()
    posts_per_minute: Annotated[int, Meta(ge=1, le=10**7)] = 6000
    new_devices_per_hour: Annotated[int, Meta(ge=0, le=10**6)] = 1000

    def __post_init__(self) -> None:
        for device, animal in self.devices.items():
            if animal != fit_as_tag(animal):
                raise InputError(
                    f"The animal of {device!r} needs a name of 1 to {MAX_TAG_LENGTH} printable characters"
                )

    @property
    def wanted(self) -> bool:
        return bool(self.http or self.mqtt)


class WebhookSettings(Section, frozen=True, kw_only=True):
    url: Text
    token: Annotated[str, Meta(pattern=r"^[!-~]+\Z")] | None = None

    def __post_init__(self) -> None:
        check_url(self.url, "http", "https")


class Limits(Section, frozen=True, kw_only=True):
    max_tags: Annotated[int, Meta(ge=1, le=1_000_000)] = 10_000
    idle_s: Positive = 600.0
    reorder_s: Annotated[float, Meta(ge=0, le=3600)] = 2.0
    disk_mb: Annotated[float, Meta(ge=5, le=1e9)] | None = None
    keep_days: Positive | None = None
    outbox: Annotated[int, Meta(ge=1, le=100_000_000)] = 100_000


class Config(Section, frozen=True, kw_only=True):
    name: Annotated[str, Meta(min_length=1, max_length=64)] = msgspec.field(
        default_factory=socket.gethostname
    )
    model: Path | None = None
    lag: Seconds | None = None
    viterbi: bool = False
    rate: Rate | None = None
    axes: Text | None = None
    covariates: Path | None = None
    timezone: Text | None = None
    date_order: Literal["dmy", "mdy", "ymd"] | None = None
    decimal: Literal[".", ","] | None = None
    """These three are for reading `covariates`."""
    state_dir: Path | None = None
    serial: tuple[SerialSettings, ...] = ()
    zmq: ZmqSettings = ZmqSettings()
    http: HttpSettings | None = None
    uplinks: UplinkSettings = UplinkSettings()
    tags: tuple[TagRule, ...] = ()
    limits: Limits = Limits()
    alerts: AlertSettings = AlertSettings()
    mqtt: MqttSettings | None = None
    webhook: WebhookSettings | None = None

    def __post_init__(self) -> None:
        if self.model is None and not any(rule.model for rule in self.tags):
            raise InputError(
                'There is no model. Name one, as in: rtclassify run model.json, or model = "model.json"'
            )
        if not (self.serial or self.zmq.pull or self.zmq.sub or self.zmq.bridge or self.uplinks.wanted):
            raise InputError(
                "There is nothing to listen to. Add --serial /dev/ttyUSB0 or --zmq-pull tcp://127.0.0.1:5555 "
                "or --uplink-http 127.0.0.1:8081 ([[serial]], [zmq] or [uplinks] in a station.toml)"
            )
        if (self.mqtt or self.webhook) and self.state_dir is None:
            raise InputError("[mqtt] and [webhook] need a state_dir, where messages wait during an outage")


def convert(table: dict[str, Any], kind: type[T], source: str, folder: Path = Path()) -> T:
    """Check a table against its type. Paths in it are taken from `folder`."""

    def to_path(_: type, value: object) -> Path:
        if not isinstance(value, str) or not value or "\0" in value:
            raise TypeError("Expected a path in quotes")
        return locate(value, folder)

    try:
        return msgspec.convert(table, kind, dec_hook=to_path)
    except msgspec.ValidationError as error:
        problem, _, place = str(error).partition(" - at `$.")
        if isinstance(error.__cause__, InputError) and not source:
            place = ""
        elif unknown := re.fullmatch(r"Object contains unknown field `(.*)`", problem):
            close = difflib.get_close_matches(unknown[1], names_at(kind, place), 1)
            advice = (
                f"Did you mean {close[0]!r}"
                if close and close != [unknown[1]]
                else "Is it under the right [heading]"
            )
            problem = f"{unknown[1]!r} is not a setting here. {advice}?"
        elif problem.startswith("Invalid enum value"):
            choices = CHOICES[re.findall(r"[a-z_]+", place)[-1]]
            problem = (
                f"{problem.removeprefix('Invalid enum value ')} is not one of {', '.join(get_args(choices))}"
            )
        where = ", ".join(filter(None, (source, place.rstrip("`"))))
        problem = problem.replace(" | null", "") + ("" if problem.endswith((".", "?")) else ".")
        raise InputError(f"{where}: {problem}" if where else problem) from None


def locate(path: str, folder: Path) -> Path:
    return folder / os.path.expanduser(path)  # noqa: PTH111 (pathlib raises for an unknown user)


def overridden(table: Any, flags: Any) -> Any:
    if not (isinstance(table, dict) and isinstance(flags, dict)):
        return flags
    return table | {key: overridden(table.get(key), value) for key, value in flags.items()}


def load_config(path: Path | None, flags: dict[str, Any]) -> Config:
    """The settings in a file, if any, overridden by `flags`, which have the same shape."""
    table: dict[str, Any] = {}
    if path is not None:
        from rtclassify.recordings.files.text import read_toml

        table = read_toml(path)
    table = overridden(table, flags)
    if isinstance(uplinks := table.get("uplinks"), dict):
        uplinks.update(
            {key: [uplinks[key]] for key in ("mqtt", "ports") if isinstance(uplinks.get(key), dict | int)}
        )
    if isinstance(links := table.get("zmq"), dict):
        links.update({key: [links[key]] for key in ("pull", "sub") if isinstance(links.get(key), str)})
    folder = path.absolute().parent if path else Path()
    config = convert(table, Config, str(path or ""), folder)
    for index, rule in enumerate(config.tags):
        convert(rule.alerts, AlertSettings, f"{path}, tags[{index}].alerts")
    rules = [
        msgspec.structs.replace(rule, model=rule.model and str(locate(rule.model, folder)))
        for rule in config.tags
    ]
    return msgspec.structs.replace(config, tags=tuple(rules))
