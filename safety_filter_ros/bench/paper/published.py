"""The paper's own tables, to print beside ours."""

_TABLE1 = {
    (0.2, "SV-MPC"): (4717, 1.4e-2),
    (0.2, "CEM"): (5794, 1.0e-2),
    (0.1, "SV-MPC"): (4672, 3.9e-3),
    (0.1, "CEM"): (5730, 3.6e-3),
    (0.01, "SV-MPC"): (4549, 8.4e-4),
    (0.01, "CEM"): (5601, 4.3e-4),
}
_TABLE2 = {3: (0.04, 0.08, 0.0), 4: (0.12, 0.21, 0.0), 5: (0.15, 0.38, 0.0)}


def table1(epsilon: float, sampler: str) -> dict[str, float]:
    names = ("paper_intervened", "paper_max_safe_rate")
    return dict(zip(names, _TABLE1[epsilon, sampler], strict=True))


def table2(vehicles: int) -> dict[str, float]:
    names = ("paper_nominal_collision_rate", "paper_intervention_rate", "paper_collision_rate")
    return dict(zip(names, _TABLE2[vehicles], strict=True))
