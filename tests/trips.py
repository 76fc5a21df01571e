"""Counts the trips of all the loops in a JAX function. An accelerator has to make them one after another."""

import jax
import jax.numpy as jnp
from jax import lax
from jax.extend import core


def with_trips(function):
    """A function that returns `function`'s result, and how many times a loop's body ran."""

    def counting(*arguments):
        closed, shapes = jax.make_jaxpr(function, return_shape=True)(*arguments)
        results, trips = _evaluate(closed, jax.tree.leaves(arguments), jnp.int32(0))
        return jax.tree.structure(shapes).unflatten(results), trips

    return counting


def _has_loop(equation):
    inner = (each for jaxpr in core.jaxprs_in_params(equation.params) for each in jaxpr.eqns)
    return equation.primitive.name in ("while", "scan") or any(map(_has_loop, inner))


def _evaluate(closed, arguments, trips):
    jaxpr = closed.jaxpr
    values = dict(zip([*jaxpr.constvars, *jaxpr.invars], [*closed.consts, *arguments], strict=True))

    def read(variables):
        return [each.val if isinstance(each, core.Literal) else values[each] for each in variables]

    for equation in jaxpr.eqns:
        given, primitive = read(equation.invars), equation.primitive
        if _has_loop(equation):
            results, trips = _RULES[primitive.name](given, trips, **equation.params)
        else:
            results = primitive.bind(*given, **primitive.get_bind_params(equation.params))
            results = results if primitive.multiple_results else [results]
        values |= zip(equation.outvars, results, strict=True)
    return read(jaxpr.outvars), trips


def _while(given, trips, *, cond_jaxpr, cond_nconsts, body_jaxpr, body_nconsts):
    of_condition, of_body = given[:cond_nconsts], given[cond_nconsts:][:body_nconsts]
    return lax.while_loop(
        lambda carry: jnp.any(_evaluate(cond_jaxpr, of_condition + carry[0], 0)[0][0]),
        lambda carry: _evaluate(body_jaxpr, of_body + carry[0], carry[1] + 1),
        (given[cond_nconsts + body_nconsts :], trips),
    )


def _scan(given, trips, *, jaxpr, length, reverse, **params):
    """The operands that the body takes a slice of come last. The carry's results come first."""
    whole = sum(jnp.shape(each) == inner.shape for each, inner in zip(given, jaxpr.in_avals, strict=True))
    carried = params["num_carry"] if "num_carry" in params else len(params["ft_in"].unpack()[1])
    constants = given[: whole - carried]

    def body(carry, row):
        results, trips = _evaluate(jaxpr, constants + carry[0] + row, carry[1] + 1)
        return (results[:carried], trips), results[carried:]

    start = given[whole - carried : whole], trips
    (carry, trips), stacked = lax.scan(body, start, given[whole:], length, reverse)
    return carry + stacked, trips


def _cond(given, trips, *, branches, **_):
    return lax.switch(given[0], [lambda own=own: _evaluate(own, given[1:], trips) for own in branches])


_RULES = {
    "while": _while,
    "scan": _scan,
    "cond": _cond,
    "jit": lambda given, trips, *, jaxpr, **_: _evaluate(jaxpr, given, trips),
}
