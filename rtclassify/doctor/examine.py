"""All the checks, for a station's settings or for none."""

import os
from collections.abc import Iterator, Sequence
from pathlib import Path

from rtclassify.doctor.finding import Finding, user_name
from rtclassify.doctor.host import check_cache, check_clock, check_disk
from rtclassify.doctor.ports import check_ports
from rtclassify.errors import InputError
from rtclassify.links.serial_ports import SerialSettings
from rtclassify.station.config import Config, load_config


def examine(path: Path | None, ports: Sequence[SerialSettings], state_dir: Path | None) -> Iterator[Finding]:
    if path is not None:
        try:
            config = load_config(path, {})
        except (InputError, OSError) as error:
            yield Finding("problem", "settings", str(error))
        else:
            yield from check_files(path, config)
            ports, state_dir = ports or config.serial, state_dir or config.state_dir
    yield from check_ports(ports)
    yield from check_clock()
    yield from check_disk(state_dir)
    yield from check_cache()


def check_files(path: Path, config: Config) -> Iterator[Finding]:
    models = [config.model, *(rule.model for rule in config.tags)]
    keys = [config.zmq.secret_key, config.zmq.allowed_keys, config.zmq.publisher_key]
    named = dict.fromkeys(map(str, filter(None, [*models, *keys, config.covariates])))
    unreadable = [file for file in named if not os.access(file, os.R_OK)]
    for file in unreadable:
        why = f"user {user_name()} may not read" if os.access(file, os.F_OK) else "is not there"
        yield Finding("problem", "settings", f"{path} names {file}, which {why}.")
    if not unreadable:
        yield Finding("ok", "settings", f"{path} is valid. `rtclassify run --check` tries its models too.")
