"""A model as rtclassify_model.h and rtclassify_model.c."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Self

from rtclassify.errors import InputError
from rtclassify.features.calibration import Calibration
from rtclassify.features.spec import whole_steps
from rtclassify.firmware.c_text import comment, float_literal, identifiers, string_literal
from rtclassify.firmware.chain import add_chain
from rtclassify.firmware.emissions import add_emissions
from rtclassify.firmware.features import add_features
from rtclassify.firmware.support import check_supported
from rtclassify.firmware.tables import Tables, literal
from rtclassify.model.model import Model
from rtclassify.wire.summary.scheme import MAX_STATES, Scheme

MAX_RAM_BYTES = 256 << 10  # within which 16 bits reach every float
MAX_RECORDS = 2**16 - 1
NOTICE = "/* Written by `rtclassify firmware`. Run that again rather than edit this. */"


def mask(prefix: str, names: Iterable[str]) -> str:
    return f"({' | '.join(f'1UL << {prefix}_{name.upper()}' for name in sorted(names)) or 0})"


def enumeration(prefix: str, names: tuple[str, ...]) -> list[str]:
    return [f"enum {{ {', '.join(identifiers(prefix, names))} }};"] if names else []


@dataclass(frozen=True)
class Program:
    model: Model
    lag_steps: int
    calibration: Calibration
    tables: Tables
    masks: dict[str, str]

    @classmethod
    def of(cls, model: Model, lag_s: float | None = None, calibration: Calibration | None = None) -> Self:
        check_supported(model)
        tables, calibration = Tables(), calibration or Calibration()
        operations, used = add_features(model, calibration, tables), add_emissions(model, tables)
        add_chain(model, tables)
        tables.sizes["MEMORY"] = tables.sizes["SCRATCH"] + tables.scratch
        masks = {
            "OPERATIONS_USED": mask("OP", operations),
            "FAMILIES_USED": mask("FAMILY", used.families),
            "ACTIVATIONS_USED": mask("ACTIVATION", used.activations),
        }
        lag_steps = whole_steps(model.lag_s if lag_s is None else lag_s, model.step_s)
        program = cls(model, lag_steps, calibration, tables, masks)
        program.check_limits()
        return program

    def check_limits(self) -> None:
        if self.ram_bytes > MAX_RAM_BYTES:
            raise InputError(
                f"The tag would need {self.ram_bytes:,} bytes of RAM, and the limit is {MAX_RAM_BYTES:,}. "
                "Use a shorter --lag, or a recipe with shorter windows."
            )
        if max(map(self.tables.count, ("components", "term_features", "members"))) > MAX_RECORDS:
            raise InputError(
                f"The model has over {MAX_RECORDS:,} distributions. Use fewer states or features."
            )

    @property
    def ram_bytes(self) -> int:
        """The size of an rtclassify_classifier, field by field."""
        sizes, states = self.tables.sizes, len(self.model.states)
        a_filter = states * (1 + (sizes["AGES"] if sizes["AGES"] > 1 else 0))
        a_pending_step = 4 + states + sizes["EFFECTS"]
        stream = 8 * len(self.model.channels) + 2 * sizes["COVARIATES"] + 13
        return 4 * (stream + 2 * a_filter + (self.lag_steps + 1) * a_pending_step + sizes["MEMORY"])

    @property
    def name_bytes(self) -> int:
        return 1 + max(len(name.encode()) for name in self.model.states)

    @property
    def constant_bytes(self) -> int:
        return self.tables.flash_bytes() + len(self.model.states) * self.name_bytes

    @property
    def lag_s(self) -> float:
        return self.lag_steps * self.model.step_s

    @property
    def window_delay_s(self) -> float:
        """From the start of a step until its features are known."""
        model, sizes = self.model, self.tables.sizes
        if model.sample_rate is None:
            return 0.0
        return model.hop_s + (0 if sizes["BURSTS"] else sizes["LOOKAHEAD"] / model.sample_rate)

    @property
    def delay_s(self) -> float:
        return self.window_delay_s + self.lag_s

    @cached_property
    def scheme(self) -> Scheme | None:
        """Of its summaries; None if they cannot hold so many states."""
        model = self.model
        return (
            Scheme.of(model.states, model.step_s, model.digest) if len(model.states) <= MAX_STATES else None
        )

    def summary_macro(self) -> dict[str, str]:
        if not (scheme := self.scheme):
            return {}
        misfit = self.model.misfit
        steps = round(misfit.window_s / self.model.step_s) if misfit else 0
        threshold = float_literal(misfit.threshold if misfit else 0.0)
        return {
            "SUMMARY_MODEL": literal([scheme.check, len(scheme.states), scheme.step_ms, steps, threshold])
        }

    def header(self) -> str:
        model, sizes = self.model, dict(self.tables.sizes)
        public = {
            "MODEL_NAME": string_literal(model.name),
            "MODEL_DIGEST": string_literal(model.digest),
            "STATES": len(model.states),
            "CHANNELS": len(model.channels),
            "RATE_HZ": float_literal(model.rate),
            "HOP": f"{sizes.pop('HOP')} /* samples in a step, or in a burst */",
            "STEP_S": float_literal(model.step_s),
            "LAG_STEPS": self.lag_steps,
            "DELAY_S": f"{float_literal(self.delay_s)} /* from a step's start to its decision */",
            **self.summary_macro(),
        }
        private: dict[str, int | str] = {"FEATURES": len(model.features), "NAME_BYTES": self.name_bytes}
        private |= {name: int(size) for name, size in sizes.items()}
        private["MISFIT_LIMIT"] = float_literal((model.misfit and model.misfit.limit) or math.inf)
        private["HAS_DENSITIES"] = int(self.tables.count("components") > 0)
        covariates = tuple(each.name for each in model.covariates) if sizes["COVARIATES"] else ()
        parts = [
            NOTICE,
            "#ifndef RTCLASSIFY_MODEL_H\n#define RTCLASSIFY_MODEL_H",
            "\n".join(f"#define RTCLASSIFY_{name} {value}" for name, value in public.items()),
            comment(f"A sample is {', '.join(model.channels)}."),
            *enumeration("RTCLASSIFY_CHANNEL", model.channels),
            *enumeration("RTCLASSIFY_STATE", model.states),
            *enumeration("RTCLASSIFY_COVARIATE", covariates),
            "/* The runtime's own. */",
            "\n".join(f"#define RTCLASSIFY_{name} {value}" for name, value in (private | self.masks).items()),
            '#include "rtclassify_classifier.h"',
            "#endif\n",
        ]
        return "\n\n".join(parts)

    def source(self) -> str:
        names = "".join(f"    {string_literal(name)},\n" for name in self.model.states)
        parts = [
            NOTICE,
            '#include "rtclassify_tables.h"',
            f"const char rtclassify_state_names[RTCLASSIFY_STATES][RTCLASSIFY_NAME_BYTES] = {{\n{names}}};",
            *self.tables.definitions(),
        ]
        return "\n\n".join(parts) + "\n"
