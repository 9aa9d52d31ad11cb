"""The search for the changes whose effects, added up, leave the smallest largest magnitude."""

from typing import NamedTuple

from pfcore.arrays import BoolArray, ComplexArray, FloatArray, IntArray
from pfcore.kernels.jit import kernel


class Options(NamedTuple):
    """Those of one item stand together, and exclude each other."""

    effect: ComplexArray
    """Option by point."""
    item: IntArray
    changes: IntArray
    next_item_at: IntArray
    reach: FloatArray
    """Item by changes by point: the most that so many changes, to this item and later ones, can move the sum."""


class Stack(NamedTuple):
    """By depth: the sum so far, the option being tried, and the changes still to make."""

    sums: ComplexArray
    option: IntArray
    left: IntArray


@kernel
def branch_and_bound(
    options: Options, allowed: BoolArray, stack: Stack, budget: int, values: FloatArray, plans: IntArray
) -> bool:
    """Replace the highest of `values` by each plan that is lower. False if the budget of trials ran out first."""
    count, points = options.effect.shape
    depth = highest = critical = 0
    while depth >= 0:
        option, left, bound = stack.option[depth], stack.left[depth], values[highest]
        here = stack.sums[depth, critical]
        if (
            option == count
            or here.real**2 + here.imag**2 >= (bound + options.reach[options.item[option], left, critical]) ** 2
        ):
            depth -= 1
            if depth >= 0:
                stack.option[depth] += 1
            continue
        budget -= 1
        if budget < 0:
            return False
        left -= options.changes[option]
        can_win, largest, point = left >= 0 and allowed[option], 0.0, critical
        # The point that ruled out the last plan is the likeliest to rule out this one.
        for _ in range(points if can_win else 0):
            total = stack.sums[depth, point] + options.effect[option, point]
            square = total.real**2 + total.imag**2
            if square >= (bound + options.reach[options.item[option] + 1, left, point]) ** 2:
                can_win, critical = False, point
                break
            stack.sums[depth + 1, point], largest = total, max(largest, square)
            point = point + 1 if point + 1 < points else 0
        if can_win:
            budget -= points // 2
        if can_win and left:
            depth += 1
            stack.option[depth], stack.left[depth] = options.next_item_at[option], left
            continue
        if can_win:
            values[highest] = largest**0.5
            for level in range(plans.shape[1]):
                plans[highest, level] = stack.option[level] if level <= depth else -1
            for kept in range(len(values)):
                if values[kept] > values[highest]:
                    highest = kept
        stack.option[depth] += 1
    return True
