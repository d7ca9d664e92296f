"""Conformance checks for the authors of components and backends."""

from collections.abc import Callable, Iterable, Iterator
from functools import partial
from typing import Any

import numpy as np

from ..core import Component
from . import _backends, _components, _linear_solvers, _strategies
from ._bench import ConformanceError

__all__ = ["ConformanceError", "check_component", "checks_for", "parametrize_with_checks"]

_CHECKS = (*_components.CHECKS, *_strategies.CHECKS, *_linear_solvers.CHECKS, *_backends.CHECKS)


def checks_for(component: Component | type[Component]) -> Iterator[Callable[[], None]]:
    """Yield the checks that fit a component's kind and its declared capabilities.

    Args:
        component: A component, or its class, which is then made with its default options.

    Yields:
        Functions with no arguments. Each raises `ConformanceError` if its check fails.

    Raises:
        TypeError: If `component` is not a component.

    Examples:
        >>> import trframe
        >>> from trframe.testing import checks_for
        >>> for check in checks_for(trframe.Solver(model="spectral").model):
        ...     check()
    """
    instance = component() if isinstance(component, type) else component
    if not isinstance(instance, Component):
        raise TypeError(f"{component!r} is not a component.")
    for kind, capability, check in _CHECKS:
        is_placeholder = instance.kind == "backend" and instance._is_automatic and kind
        if (
            kind in (None, instance.kind)
            and capability in (None, *instance.provides)
            and not is_placeholder
        ):
            ready: Any = partial(_run, check, instance)
            ready.__name__ = check.__name__
            yield ready


def check_component(component: Component | type[Component]) -> None:
    """Test a component against its interface and the capabilities that it declares.

    Args:
        component: A component, or its class, which is then made with its default options.

    Raises:
        ConformanceError: At the first check that fails, with the check's name and the reason.

    Examples:
        >>> import trframe
        >>> from trframe.testing import check_component
        >>> check_component(trframe.Solver(model="spectral").model)

    See Also:
        `parametrize_with_checks`, which makes each check a test of its own in pytest.
    """
    for check in checks_for(component):
        check()


def parametrize_with_checks(components: Iterable[Component | type[Component]]) -> Any:
    """Return a pytest decorator that runs a test once for each check, passed as `check`.

    Args:
        components: The components, or their classes.

    Examples:
        >>> import trframe
        >>> from trframe.testing import parametrize_with_checks
        >>> @parametrize_with_checks([trframe.Solver(model="spectral").model])
        ... def test_conformance(check):
        ...     check()
    """
    import pytest

    cases = [
        pytest.param(check, id=f"{component.kind}-{component.name}-{check.__name__}")
        for component in components
        for check in checks_for(component)
    ]
    return pytest.mark.parametrize("check", cases)


def _run(check: Callable[[Any], None], component: Component) -> None:
    try:
        with np.errstate(all="ignore"):
            check(component)
    except (ConformanceError, NotImplementedError) as error:
        reason = str(error) or "a declared capability is not implemented"
        raise ConformanceError(
            f"{component.kind} {component.name!r} fails {check.__name__}: {reason}"
        ) from error
