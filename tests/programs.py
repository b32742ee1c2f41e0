"""What can be read off a traced program without a clock, and how to compile a long-running one."""

import jax
from jax.extend import core


def inner_programs(equation):
    for value in equation.params.values():
        for item in value if isinstance(value, tuple | list) else [value]:
            if isinstance(item, core.ClosedJaxpr | core.Jaxpr):
                yield getattr(item, "jaxpr", item)


def constant_running_sums(jaxpr, constants=()):
    """The size of each. XLA folds them in quadratic time, and prints a notice after a second."""
    constants = {*constants, *jaxpr.constvars}
    for equation in jaxpr.eqns:
        is_constant = [isinstance(x, core.Literal) or x in constants for x in equation.invars]
        for inner in inner_programs(equation):
            passed = zip(inner.invars, is_constant, strict=False)
            is_call = equation.primitive.name not in ("scan", "while", "cond")
            yield from constant_running_sums(inner, [x for x, fixed in passed if fixed and is_call])
        if all(is_constant):
            constants.update(equation.outvars)
            if equation.primitive.name.startswith("cum"):
                yield equation.invars[0].aval.size


def steps_in_a_row(jaxpr, per_while=30):
    """How many loop steps must run one after another, if each `while` takes so many."""
    total = 0
    for equation in jaxpr.eqns:
        inner = [steps_in_a_row(program) for program in inner_programs(equation)]
        if equation.params.get("branches_platforms"):
            total += inner[-1]  # the default, which is not the CPU's
        elif equation.primitive.name in ("scan", "while"):
            total += equation.params.get("length", per_while) * (1 + sum(inner))
        else:
            total += max(inner, default=0)
    return total


def racing_sums(jaxpr):
    """Floats that a GPU would add into shared places, in whatever order its threads come."""
    for equation in jaxpr.eqns:
        inner = list(inner_programs(equation))
        for program in inner[-1:] if equation.params.get("branches_platforms") else inner:
            yield from racing_sums(program)
        if equation.primitive.name == "scatter-add" and not equation.params["unique_indices"]:
            _, places, added = (x.aval for x in equation.invars)
            if added.dtype.kind == "f" and places.size > 2:
                yield str(equation.source_info.name_stack), added


def optimised(function):
    """For the few programs that take longer to run than to compile."""
    return jax.jit(function, compiler_options={"xla_backend_optimization_level": 2})
