"""Which part of a lattice field each rank holds."""

from __future__ import annotations

from math import ceil

import numpy as np

from ...base.linalg import Array
from ...base.parallel import Team
from ...base.peers import Peers

IMBALANCE = 1.4  # the most by which a rank's share of the times may exceed the mean


def time_groups(ranks: int, n_pairs: int) -> int:
    """Into how many equal groups the ranks fall, each with its own times: as many as still get an even load."""
    divisors = (count for count in range(ranks, 1, -1) if ranks % count == 0)
    return next((count for count in divisors if ceil(n_pairs / count) * count <= IMBALANCE * n_pairs), 1)


class Distribution:
    """In frequency, each rank holds some k. In time it holds some τ and, where ranks outnumber them, some R.

    Times come in adjacent pairs (τ, β − τ), so that a bubble finds both on one rank.
    Neighbouring ranks with different times trade k for τ. `same_times` are the ranks that then share one transform.
    """

    def __init__(self, team: Team, n_points: int, n_times: int) -> None:
        self.team, self.point_shares = team, team.shares(n_points)
        groups = time_groups(team.size, n_times // 2)
        first = team.rank - team.rank % groups
        everyone = Peers(team.comm, range(team.size))
        self._traders = everyone.among(slice(first, first + groups))
        self.same_times = everyone.among(slice(team.rank % groups, None, groups))

        pooled = [self.point_shares[start : start + groups] for start in range(0, team.size, groups)]
        self.pooled_shares = [slice(shares[0].start, shares[-1].stop) for shares in pooled]  # the k after the trade
        offset = self.point_shares[first].start
        traded_points = [slice(share.start - offset, share.stop - offset) for share in pooled[self.same_times.rank]]
        time_shares = [slice(2 * share.start, 2 * share.stop) for share in self._traders.shares(n_times // 2)]
        self._traded = time_shares, traded_points

        self.points, self.times = self.point_shares[team.rank], time_shares[self._traders.rank]
        self.n_pooled = traded_points[-1].stop
        early = np.arange(n_times // 2)
        self.time_order = np.column_stack([early, n_times - 1 - early]).ravel()
        self.n_times = self.times.stop - self.times.start
        self.mirror = np.arange(self.n_times) ^ 1  # where β − τ is

    @property
    def trades(self) -> bool:
        """Whether `by_time` and `by_point` move anything."""
        return self._traders.size > 1

    def by_time(self, values: Array, room: Array | None) -> Array:
        return self._traders.transpose(values, 0, self._traded, room)

    def by_point(self, values: Array, room: Array) -> Array:
        return self._traders.transpose(values, 1, self._traded, room)
