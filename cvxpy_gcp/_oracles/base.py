"""What the oracles of a pencil share: the points and the bounds that have been verified so far."""

from math import nan

from .._model.compile.instance import Instance
from .._refine.certificates import Certificates, Proof
from .._refine.points import Points
from .._search.evidence import Evidence, Oracle
from .._verify import Point


class Findings:
    """The two ends of the bracket, which one oracle hands on to the next."""

    def __init__(self, instance: Instance) -> None:
        self.instance, self.points = instance, Points(instance)
        self.certificates = Certificates(instance, self.points)


class PencilOracle(Oracle):
    """An oracle whose points and bounds come from the verifier."""

    def __init__(self, findings: Findings) -> None:
        self._instance, self._goal = findings.instance, findings.instance.goal
        self._points, self._certificates = findings.points, findings.certificates

    def confirm(self, evidence: Evidence) -> float:
        return self._points.confirmed(evidence.point)

    def upholds(self, proof: Evidence, best: Evidence) -> bool:
        return self._certificates.covers(Proof(proof.bound, proof.coverage), best.point, best.upper)

    def _with(self, evidence: Evidence, found: object) -> Evidence:
        """Add a verified point or a proof to the evidence. Anything else adds nothing."""
        if isinstance(found, Proof):
            bound, coverage = found
            return evidence._replace(lower=bound.level, bound=bound, coverage=coverage)
        if isinstance(found, Point):
            pencil = self._instance.pencil
            step = pencil.next_step(found.level) if pencil.is_stepwise else nan
            return evidence._replace(upper=found.level, point=found, next_step=step)
        return evidence
