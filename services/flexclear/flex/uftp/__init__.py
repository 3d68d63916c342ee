"""The DSO's side of Shapeshifter (UFTP 3), as an adapter over the flex service's use cases.

The library is optional. So `wire`, and the modules that import it, are loaded only when needed.
"""

from importlib.util import find_spec

from flexclear.chassis.refusals import NotInstalledError


def check_installed() -> None:
    if find_spec("shapeshifter_uftp") is None:
        raise NotInstalledError("Shapeshifter needs an extra: pip install 'flexclear[uftp]'")
