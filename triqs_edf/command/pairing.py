"""`triqs-edf pairing`: the gap equation and pair susceptibilities of a stored result."""

from argparse import Namespace

from ..base.parallel import Team
from ..errors import ConvergenceWarning
from ..responses.pairing.request import PairingRequest, check_model, checked_request, with_pairing
from ..results.pairing import summary_lines
from . import CONVERGED, NOT_CONVERGED, tell
from .show import single_result


def execute(arguments: Namespace) -> int:
    given = {key: value for key, value in vars(arguments).items() if key in PairingRequest.declared()}
    request, team = checked_request({key: value for key, value in given.items() if value is not None}), Team()
    assert request is not None
    with team.failing_together():
        before, group = single_result(arguments.file, arguments.group, "pairing")
        check_model(request, before.model)
        result = with_pairing(before, request, team)
    new = result.warnings[len(before.warnings) :]
    for warning in new:
        tell(f"{type(warning).__name__}: {warning}")
    print("\n".join(summary_lines(result.pairing, result.pair_susceptibilities)) or "No mode was found.")
    if arguments.save:
        result.save(arguments.file, group=group)
    return NOT_CONVERGED if any(isinstance(x, ConvergenceWarning) for x in result.warnings) else CONVERGED
