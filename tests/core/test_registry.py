from dataclasses import dataclass
from types import ModuleType

import pytest

import trframe
from trframe.core._registry import Registry, registry


def plugin(name):
    @dataclass(frozen=True)
    class Model(registry().find("model", "lbfgs")):
        pass

    Model.name = name
    return type("Plugin", (), {"trframe_components": trframe.hookimpl(lambda self: [Model])})()


def test_a_broken_plugin_warns_once_and_the_rest_work():
    known = Registry()
    with pytest.warns(RuntimeWarning, match="broken-package.*no_such_module") as caught:
        known.add("broken-package", lambda: __import__("no_such_module"))
    known.add("good", lambda: plugin("mine"))
    assert len(caught) == 1 and known.build("model", {"name": "mine", "memory": 3}).memory == 3


def test_a_clash_names_both_packages():
    known = Registry()
    known.add("first", lambda: plugin("same"))
    with pytest.raises(ValueError, match="'same': first and second"):
        known.add("second", lambda: plugin("same"))


def test_a_misspelt_hook_is_reported():
    module = ModuleType("typo")
    module.trframe_component = trframe.hookimpl(lambda: ())
    with pytest.warns(RuntimeWarning, match="trframe_component"):
        Registry().add("typo", lambda: module)
