"""Options as a modelling language gives them: ours, and IPOPT's."""

import re
from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from ...core import Options
from ...core._files import decode
from ...core._names import unknown
from ...core._registry import KINDS
from . import ipopt_names

Pairs = Iterable[tuple[str, Any]]

NUMBERS = {
    "gtol": "the optimality to reach",
    "ctol": "the violation of constraints to allow",
    "maxiter": "the limit on iterations",
    "maxfev": "the limit on evaluations",
    "max_time": "the limit on seconds",
    "disp": "0 prints only the last message",
    "relax_integers": "1 treats integer variables as continuous",
    "objno": "the objective to solve for, from 1; 0 for none",
    "wantsol": "without -AMPL, a sum: 1 writes STUB.sol, 2 prints x, 4 duals, 8 no message",
    "obj_scaling_factor": "a positive scaling factor for the objective",
    "nlp_lower_bound_inf": "a lower limit at or below this is none",
    "nlp_upper_bound_inf": "an upper limit at or above this is none",
    "limited_memory_max_history": "the pairs to keep under limited-memory",
}
CHOICES = {
    "hessian_approximation": ("exact", "limited-memory"),
    "nlp_scaling_method": ("user-scaling", "gradient-based", "equilibration-based", "none"),
    "warm_start_init_point": ("yes", "no"),
}
WORDS = {
    "method": "a preset",
    "config": "a configuration file",
    "checkpoint": "a file from which a killed run resumes",
    "option_file_name": "a file of further options, by default ipopt.opt",
    "output_file": "a file for a copy of the log",
    "version": "print the version; it takes no value",
    **dict.fromkeys(KINDS, "a component, by name"),
}
SYNONYMS = {
    "tol": "gtol",
    "dual_inf_tol": "gtol",
    "compl_inf_tol": "gtol",
    "constr_viol_tol": "ctol",
    "max_iter": "maxiter",
    "maxit": "maxiter",
    "max_cpu_time": "max_time",
    "max_wall_time": "max_time",
    "print_level": "disp",
    "outlev": "disp",
    "relax_integrality": "relax_integers",
}
_LEAST_OF = {
    "gtol": ("tol", "dual_inf_tol", "compl_inf_tol"),
    "ctol": ("tol", "constr_viol_tol"),
    "max_time": ("max_cpu_time", "max_wall_time"),
}
"""IPOPT applies all of these at once, so ours is the least of them."""
_OURS = {*NUMBERS, *CHOICES, *WORDS, *SYNONYMS}
_IPOPTS = set(ipopt_names.OPTIONS.split())
_SETTING = re.compile(r"""(version)\b(?!\s*=)|([^\s=]+)\s*=?\s*("[^"]*"|'[^']*'|\S*)""")
_COMMENT = re.compile(r'("[^"\n]*")|#.*')
_MAX_FILE = 1 << 20  # bytes


@dataclass
class Settings:
    values: dict[str, Any] = field(default_factory=dict)
    """Under our names."""
    ignored: dict[str, None] = field(default_factory=dict)
    """The names of IPOPT's that have no counterpart, in their order."""
    file: Path | None = None
    """The option file that was read."""
    _limits: dict[str, float] = field(default_factory=dict)
    """The options of `_LEAST_OF` that were given, under the names that they were given by."""

    @classmethod
    def parse(cls, pairs: Pairs) -> "Settings":
        """A later pair overrules an earlier one. As in IPOPT, the option file comes last."""
        settings = cls()
        for key, value in pairs:
            settings._set(key, value)
        name = settings.values.get("option_file_name", "ipopt.opt")
        if (path := Path(name)).is_file():
            settings._read(path)
        elif name not in ("", "ipopt.opt"):  # IPOPT goes on without it too
            settings.ignored[f"option_file_name (there is no file {name})"] = None
        settings._combine_limits()
        return settings

    def _combine_limits(self) -> None:
        """IPOPT's `tol` bounds the violation too, so no other tolerance can loosen it."""
        given = self._limits
        for name, ipopts in _LEAST_OF.items():
            if name in given:
                self.values[name] = given[name]
            elif own := [given[key] for key in ipopts if key in given]:
                default, least = getattr(Options, name), min(own)
                may_loosen = {"gtol": {"tol"}, "ctol": set(ipopts)}.get(name, set()) <= given.keys()
                if may_loosen or least < default:
                    self.values[name] = least

    def _read(self, path: Path) -> None:
        try:
            if path.stat().st_size > _MAX_FILE:
                raise ValueError("it is larger than 1 MB")
            for line in _COMMENT.sub(r"\1", decode(path.read_bytes())).split("\n"):
                for key, value in pairs_in(line):
                    self._set(key, value)
        except ValueError as error:
            raise ValueError(f"{path}: {error}") from None
        self.file = path

    def _set(self, key: str, value: Any) -> None:
        key, text = key.removeprefix("OF_"), str(value).strip("\"'")
        key = key.lower() if key.lower() in _IPOPTS else key
        name = SYNONYMS.get(key, key)
        if name == "linear_solver" and text.lower() in ipopt_names.LINEAR_SOLVERS.split():
            self.ignored[f"linear_solver={text}"] = None
        elif name in _LEAST_OF:
            self._limits.pop(name, None)  # a later value overrules ours
            self._limits[key] = _number(key, text)
        elif name in NUMBERS:
            self.values[name] = _number(key, text)
        elif name in CHOICES:
            if text.lower() not in CHOICES[name]:
                raise unknown(f"value of {name}:", text, CHOICES[name])
            self.values[name] = text.lower()
        elif name in WORDS:
            self.values[name] = text
        elif is_known(key):
            self.ignored[key] = None
        else:
            raise unknown("option", key, _OURS | _IPOPTS, "`trframe -=` lists the options.")


def is_known(key: str) -> bool:
    """The prefix "resto." sets an option for IPOPT's restoration phase alone."""
    return key in _OURS or key.removeprefix("resto.") in _IPOPTS


def pairs_in(text: str) -> list[tuple[str, str]]:
    """Return the pairs in "NAME=VALUE NAME VALUE ...", where a value may stand in quotes."""
    return [(flag or key, value) for flag, key, value in _SETTING.findall(text)]


def _number(key: str, text: str) -> float:
    """An exponent may be Fortran's, as in 1d-8."""
    try:
        text = {"true": "1", "false": "0"}.get(text.lower(), text)
        return float(re.sub(r"(?<=[\d.])[dD]", "e", text))
    except ValueError:
        raise ValueError(f"the option {key} must be a number, not {text!r}") from None


def listing() -> str:
    """What `trframe -=` prints."""
    rows = NUMBERS | WORDS | {name: " or ".join(own) for name, own in CHOICES.items()}
    rows |= {name: f"the same as {ours}" for name, ours in SYNONYMS.items()}
    for key in {key for keys in _LEAST_OF.values() for key in keys}:
        rows[key] = "a limit on " + " and ".join(k for k, keys in _LEAST_OF.items() if key in keys)
    lines = (f"{name:27} {text}" for name, text in sorted(rows.items()))
    return "\n".join([*lines, "", "IPOPT's other options are accepted, and have no effect."])
