import contextlib
from pathlib import Path
from typing import Annotated, Any

import typer

from rtclassify.cli import serial_options as serial
from rtclassify.cli.read_options import FLAGS, with_side_table_options
from rtclassify.errors import InputError
from rtclassify.systems import require_unix


@with_side_table_options
def command(
    reading: Any,
    model: Annotated[
        Path | None, typer.Argument(metavar="[MODEL.json]", help="The model for every tag.")
    ] = None,
    config: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="A station.toml. Other flags override it. SIGHUP rereads it."),
    ] = None,
    check: Annotated[
        bool, typer.Option("--check", help="Check the settings, compile the models, and exit.")
    ] = False,
    ports: serial.Ports = None,
    zmq_pull: Annotated[
        list[str] | None,
        typer.Option(metavar="BIND", help="Listen for PUSH sockets. 'tcp://127.0.0.1:*' takes a free port."),
    ] = None,
    zmq_sub: Annotated[
        list[str] | None, typer.Option(metavar="CONNECT", help="Subscribe to a PUB socket.")
    ] = None,
    zmq_bridge: Annotated[
        str | None, typer.Option(metavar="BIND", help="Listen for 'rtclassify bridge'.")
    ] = None,
    zmq_pub: Annotated[
        str | None, typer.Option(metavar="BIND", help="Publish results, with the tag as the topic.")
    ] = None,
    secret_key: Annotated[
        Path | None, typer.Option(metavar="FILE", help="This station's .key_secret: encrypts ZeroMQ.")
    ] = None,
    allowed_keys: Annotated[
        Path | None, typer.Option(metavar="DIR", help="A folder of the .key files that may connect.")
    ] = None,
    insecure: Annotated[bool, typer.Option("--insecure", help="Listen on the network without keys.")] = False,
    lag: Annotated[
        str | None,
        typer.Option(
            metavar="SECONDS", help="How long to wait for evidence before deciding. [default: the model's]"
        ),
    ] = None,
    viterbi: Annotated[
        bool, typer.Option("--viterbi", help="Take states from the likeliest path, not each moment alone.")
    ] = False,
    axes: Annotated[str | None, typer.Option("--axes", metavar="AXES", help=FLAGS["axes"][2])] = None,
    covariates: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="A table of wind, tide and so on. Reread when it changes."),
    ] = None,
    state_dir: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Keep raw data and results here, and resume from them.")
    ] = None,
    http: Annotated[str | None, typer.Option(metavar="HOST:PORT", help="Serve the live page here.")] = None,
    uplink_http: Annotated[
        str | None,
        typer.Option(
            metavar="HOST:PORT",
            help="Take summaries by webhook from The Things Stack, ChirpStack, RockBLOCK and Sigfox.",
        ),
    ] = None,
    baud: serial.Baud = None,
    protocol: serial.Protocol = None,
    tag: serial.Tag = None,
    channels: serial.Channels = None,
    rate: serial.Rate = None,
    units: serial.Units = None,
) -> None:
    """Classify live tags, until Ctrl-C or SIGTERM.

    Shows a table on a terminal, and otherwise writes one JSON object a line.

    \b
      rtclassify run model.json --serial /dev/ttyUSB0
      rtclassify run model.json --zmq-pull tcp://127.0.0.1:5555 --state-dir state --http 127.0.0.1:8080
      rtclassify run model.json --uplink-http 127.0.0.1:8081 --state-dir state
      rtclassify run --config station.toml --check
    """
    require_unix("run")
    from rtclassify.service.waker import Waker

    if model is not None and model.suffix == ".toml" and config is None:
        model, config = None, model
    if not ports and (baud or protocol or tag or channels or units):
        raise InputError("--baud, --protocol, --tag, --channels and --units go with --serial PORT.")
    links = {
        "pull": zmq_pull or None,
        "sub": zmq_sub or None,
        "bridge": zmq_bridge,
        "pub": zmq_pub,
        "secret_key": whole_path(secret_key, config),
        "allowed_keys": whole_path(allowed_keys, config),
        "insecure": insecure or None,
    }
    tables = serial.serial_tables(
        ports, baud=baud, protocol=protocol, tag=tag, channels=channels, rate=rate, units=units
    )
    flags: dict[str, Any] = {
        "model": whole_path(model, config),
        "lag": parse_lag(lag),
        "viterbi": viterbi or None,
        "rate": rate,
        "axes": axes,
        **reading.for_side_tables(),
        "covariates": whole_path(covariates, config),
        "state_dir": whole_path(state_dir, config),
        "serial": tables or None,
        "zmq": serial.without_unset(links),
        "http": None if http is None else {"listen": http},
        "uplinks": None if uplink_http is None else {"http": {"listen": uplink_http}},
    }
    with contextlib.closing(Waker()) as waker:
        if not check:
            waker.exit_on_signals()
        from rtclassify.station.config import load_config

        settings = load_config(config, serial.without_unset(flags))
        from rtclassify.station.runtime.daemon import check_station, run_station

        if not check:
            run_station(settings, lambda: load_config(config, serial.without_unset(flags)), waker)
            return
        for loaded in check_station(settings).models.values():
            print(f"Model {loaded.id} ({loaded.info.name}): {', '.join(loaded.states)}")
        print("The settings are valid, and the models are compiled.")


def whole_path(path: Path | None, config: Path | None) -> str | None:
    """Paths in a station.toml start from its folder, and those in flags from the current one."""
    return None if path is None else str(path.absolute() if config else path)


def parse_lag(text: str | None) -> float | None:
    try:
        return None if text is None else float(text)
    except ValueError:
        raise InputError(
            f"--lag is {text!r}. Give seconds, such as 10. ('full' is for files: see classify.)"
        ) from None
