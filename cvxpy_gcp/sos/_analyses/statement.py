"""What a region's exported proof is about, beside the proof that V falls."""

from fractions import Fraction
from math import inf
from typing import Any

from .._constraints.certificate import Certificate
from .._constraints.exact import Claim
from .._constraints.export import Writer
from .._polynomials.polynomial import Polynomial, name_of
from .._polynomials.rational import exact_terms
from .decrease import Decrease, positivity
from .settings import Settings


def region_as_data(
    decrease: Decrease, level: float, settings: Settings, claim: Claim
) -> dict[str, Any]:
    """Return the exported proof, with the states first and in the user's order."""
    system, V = decrease.system, decrease.V
    writer = Writer(system.names, map(name_of, [*system.x, *system.parameters]))

    def written(p: Polynomial) -> list[list[Any]]:
        return writer.polynomial(exact_terms(p, system.names))

    def proof(certificate: Certificate) -> dict[str, Any]:
        own = certificate.exact()._claim
        assert own is not None
        return writer.proof(own.target, own.parts)

    limits = (decrease.certificate(level, k + 1, settings) for k in range(len(system.limits)))
    region = {
        "centre": [str(Fraction(c)) for c in system.centre.tolist()],
        "system": list(map(written, system.f)),
        "discrete": system.is_discrete,
        "V": written(V),
        "level": None if level == inf else str(Fraction(level)),
        "margin": written(decrease.margin),
        "positivity": proof(positivity(V, system, settings)),
        "equations": [written(c.g) for c in system.conditions if c.is_equation],
        "bounds": [written(c.g) for c in system.conditions if not c.is_equation],
        "limits": list(map(proof, limits)),
    }
    return writer.proof(claim.target, claim.parts) | {"region": region}
