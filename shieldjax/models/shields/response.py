"""One plane shield in time, in closed form."""

from typing import Annotated, NamedTuple

import jax.numpy as jnp
from jax import Array

from shieldjax import quantities as q
from shieldjax.declarations import Extended, Status
from shieldjax.models.help import FINISH, GREY, VACUUM, documented_model
from shieldjax.models.padding import SizeBuckets
from shieldjax.models.reading import Inputs, gather, refuse_lists
from shieldjax.models.records import ShieldInputs, WallInputs
from shieldjax.models.shields import heat_balance, service
from shieldjax.models.shields.sheets import EMISSIVITIES, read_shields, specify_shields
from shieldjax.numerics.curves import Curve
from shieldjax.numerics.floats import common_float, fourth_root, nonzero, off_zero
from shieldjax.physics.blackbody import emissive_power, emissive_power_difference
from shieldjax.physics.constants import STEFAN_BOLTZMANN
from shieldjax.traits import Specification, Traits

_STATUS = Status(heat_balance.NO_CAPACITY, service.TOO_HOT, service.OUTSIDE_DATA)
# Below this T_eq/T the closed form cancels, and ten terms of its series reach rounding.
_FAR = 0.4


class _Fields(NamedTuple):
    time_to_target: q.TimeToTarget
    time_constant: q.TimeConstant
    t_equilibrium: q.TEquilibrium
    flux_in: q.FluxIn
    flux_out: q.FluxOut
    status: Annotated[Array, _STATUS]


class Response(Extended, _Fields):
    """The outputs of `response`."""


def _specification(inputs: Inputs) -> Specification:
    sheets = gather(ShieldInputs, inputs)._replace(n_shields=1)
    specification = specify_shields(sheets)
    heat_balance.check_heat_capacity(sheets, 1)
    return Specification(ignored=specification.ignored)


@documented_model
@Traits(
    _specification,
    SizeBuckets(),
    closed_form=True,
    nudged=EMISSIVITIES,
    revisions=(("material",), ("specific_heat",)),  # a heat curve's sum could be miscompiled
    limitations=(GREY, VACUUM, FINISH, "There is one plane shield, between steady walls."),
)
def response(
    *,
    t1: q.T1,
    t2: q.T2,
    eps1: q.Eps1,
    eps2: q.Eps2,
    t_initial: Annotated[q.TInitial, q.ONE_VALUE],
    t_target: q.TTarget,
    eps_shield: Annotated[q.EpsShield, q.ONE_VALUE] | None = None,
    eps_factor: q.EpsFactor = 1.0,
    areal_mass: Annotated[q.ArealMass, q.ONE_VALUE] | None = None,
    specific_heat: Annotated[q.SpecificHeat, q.ONE_VALUE] | None = None,
    material: Annotated[q.Material, q.ONE_VALUE] | None = None,
    shield_thickness: Annotated[q.ShieldThickness, q.ONE_VALUE] | None = None,
) -> Response:
    """How long one plane shield between steady walls takes to warm or cool to `t_target`.

        m c dT/dt = B₁(T₁⁴ − T⁴) − B₂(T⁴ − T₂⁴),   Bᵢ = σ / (1/εᵢ + 1/ε − 1)
        t = K [arctan(T/T_eq) + ½ ln((T_eq + T)/|T_eq − T|)]   from `t_initial` to `t_target`
        T_eq⁴ = (B₁T₁⁴ + B₂T₂⁴)/(B₁ + B₂),   K = m c / (2(B₁ + B₂)T_eq³)

    These are eqs. 21 to 26 of Osmanaj and Selimaj. K is their time constant: near equilibrium the
    distance from it falls by a factor e in K/2. A target that is never reached takes infinite
    time. A specific-heat curve is integrated exactly, with K read at T_eq. A material's emissivity
    is read once, as in `stack`; `transient` lets it follow the shield's temperature.

    Args:
        specific_heat: By default, the material's.

    Example:
        >>> import shieldjax as sj
        >>> walls = dict(t1=600, t2=300, eps1=0.5, eps2=0.5)
        >>> foil = dict(eps_shield=0.1, areal_mass=0.3, specific_heat=500)
        >>> warming = sj.evaluate("response", **walls, **foil, t_initial=300, t_target=400)
        >>> print(f"{warming.time_to_target:.1f} s, on the way to {warming.t_equilibrium:.0f} K")
        27.6 s, on the way to 512 K
    """
    ends = WallInputs(t1, t2, eps1, eps2)
    given = ShieldInputs(
        n_shields=1,
        eps_factor=eps_factor,
        material=material,
        eps_shield=eps_shield,
        shield_thickness=shield_thickness,
        areal_mass=areal_mass,
        specific_heat=specific_heat,
        t_initial=t_initial,
    )
    refuse_lists(ends, given, t_target=t_target)
    real = common_float(ends, given, t_target)
    shield = read_shields(real, given)
    sheet, capacity, massless = heat_balance.read_heat_capacity(real, shield, given)
    t1, t2, eps1, eps2, t_initial, t_target = map(real, (*ends, t_initial, t_target))
    front, back = shield.faces(fourth_root((t1**4 + t2**4) / 2))
    link1, link2 = (
        1 / (1 / nonzero(off_zero(wall)) + 1 / nonzero(face) - 1)
        for wall, face in ((eps1, front), (eps2, back))
    )
    t_eq = fourth_root((link1 * t1**4 + link2 * t2**4) / (link1 + link2))
    inertia = sheet / (STEFAN_BOLTZMANN * (link1 + link2))

    isolated = eps1 * front + eps2 * back == 0
    # Rounding must not bring the equilibrium itself within reach.
    short = jnp.abs(t_eq - t_target) > 4 * jnp.finfo(t_eq.dtype).eps * t_eq
    on_the_way = jnp.sign(t_target - t_initial) * jnp.sign(t_eq - t_target) >= 0
    reached = on_the_way & short & ~isolated
    start, end = (jnp.where(reached, t, 2 * t_eq + 1) for t in (t_initial, t_target))
    never = jnp.where(t_target == t_initial, 0, jnp.inf)
    time_constant = inertia * capacity(t_eq) / (2 * jnp.where(t_eq == 0, 1, t_eq) ** 3)

    passed = emissive_power(t_initial), emissive_power(jnp.where(reached, t_target, t_eq))
    cautions = service.cautions(shield, jnp.minimum(*passed), jnp.maximum(*passed), shield.present)
    return _STATUS.report(
        Response,
        {heat_balance.NO_CAPACITY: massless, **cautions},
        time_to_target=jnp.where(
            reached, inertia * _time_integral(capacity, start, end, t_eq), never
        ),
        time_constant=jnp.where(isolated | (t_eq == 0), jnp.inf, time_constant),
        t_equilibrium=t_eq,
        flux_in=link1 * emissive_power_difference(t1, t_target),
        flux_out=link2 * emissive_power_difference(t_target, t2),
    )


def _time_integral(specific_heat: Curve, start: Array, end: Array, t_eq: Array) -> Array:
    """∫ c(T) dT / (T_eq⁴ − T⁴), between two temperatures on the same side of T_eq."""
    knots, values = specific_heat
    total = values[..., 0] * (_integrals(end, t_eq)[0] - _integrals(start, t_eq)[0])
    if knots.shape[-1] == 1:
        return total
    # The curve is its first value, plus a ramp from each knot.
    widths = jnp.diff(knots)
    bends = jnp.diff(jnp.diff(values) / jnp.where(widths > 0, widths, 1), prepend=0, append=0)
    top = jnp.maximum(start, end)

    def ramps(t: Array) -> Array:
        plain, weighted = _integrals(jnp.where(knots > t, jnp.minimum(knots, top), t), t_eq)
        return jnp.where(knots > top, 0, weighted - knots * plain)

    return total + jnp.sum(bends * (ramps(end) - ramps(start)), axis=-1)


def _integrals(t: Array, t_eq: Array) -> tuple[Array, Array]:
    """∫dT/(T_eq⁴ − T⁴) and ∫T dT/(T_eq⁴ − T⁴): from 0 below T_eq, and from infinity above it."""
    cooling, far = t > t_eq, _FAR * t > t_eq
    near_t, near_eq = jnp.where(far, 2, t), jnp.where(far, 1, t_eq)
    lesser, greater = jnp.where(cooling, near_eq, near_t), jnp.where(cooling, near_t, near_eq)
    x, gap = lesser / greater, (greater - lesser) / greater
    plain = jnp.log1p(2 * x / gap) / 2 + jnp.where(cooling, -1, 1) * jnp.arctan(x)
    weighted = jnp.log1p(2 * x * x / (gap * (1 + x))) / 2

    far_t = jnp.where(far, t, t_eq + 1)
    u = (t_eq / far_t) ** 4

    def series(power: int) -> Array:
        terms = jnp.array([1 / (4 * k + power) for k in reversed(range(10))], u.dtype)
        return jnp.polyval(terms, u) / far_t**power

    return (
        jnp.where(far, series(3), plain / (2 * near_eq**3)),
        jnp.where(far, series(2), weighted / (2 * near_eq**2)),
    )
