"""`triqs-edf transport`: the resistivity, thermopower and optical conductivity of a stored result."""

from argparse import Namespace

from ..analysis.conduction.options import TransportOptions, checked_request
from ..analysis.conduction.request import with_transport
from ..base.parallel import Team, limited_threads
from ..errors import ConvergenceWarning
from . import CONVERGED, NOT_CONVERGED, tell
from .show import single_result


def execute(arguments: Namespace) -> int:
    given = {key: value for key, value in vars(arguments).items() if key in TransportOptions.declared()}
    request, team = checked_request({key: value for key, value in given.items() if value is not None}), Team()
    assert request is not None
    with team.failing_together(), limited_threads(1):
        before, group = single_result(arguments.file, arguments.group, "transport")
        result = with_transport(before, request, team)
    assert result.transport is not None
    for warning in result.transport.warnings:
        tell(f"{type(warning).__name__}: {warning}")
    print(result.transport.summary())
    if arguments.save:
        result.save(arguments.file, group=group)
    return NOT_CONVERGED if any(isinstance(x, ConvergenceWarning) for x in result.warnings) else CONVERGED
