"""A written copy under pypowsybl's AC security analysis, which is told the outages and how units share a mismatch."""

import numpy as np
import pypowsybl as pp

# Its security analysis fails on the switches of its own CGMES 3 export.
AS_BUSES = {"iidm.import.cgmes.import-node-breaker-as-bus-breaker": "true"}


def worst_loadings(grid, outages, weights=None):
    """Each branch's highest share of its permanent MVA limit, and the outages with no solution.

    Without `weights`, by generator, it runs with its own defaults.
    """
    parameters = pp.loadflow.Parameters()
    if weights is not None:
        factors = {"participate": (weights > 0).tolist(), "participation_factor": weights.tolist()}
        grid.create_extensions("activePowerControl", id=list(weights.index), droop=[4.0] * len(weights), **factors)
        parameters = pp.loadflow.Parameters(
            balance_type=pp.loadflow.BalanceType.PROPORTIONAL_TO_GENERATION_PARTICIPATION_FACTOR,
            provider_parameters={"useActiveLimits": "false", "slackBusPMaxMismatch": "1e-3"},
        )
    limits = grid.get_operational_limits().reset_index().query("type == 'APPARENT_POWER' and acceptable_duration == -1")
    analysis = pp.security.create_analysis()
    analysis.add_single_element_contingencies(list(outages))
    analysis.add_monitored_elements(branch_ids=list(grid.get_branches().index))
    found = analysis.run_ac(grid, parameters)
    assert found.pre_contingency_result.status.name == "CONVERGED"
    flows = found.branch_results
    apparent = np.fmax(np.hypot(flows["p1"], flows["q1"]), np.hypot(flows["p2"], flows["q2"]))
    loading = apparent.groupby("branch_id").max() / limits.groupby("element_id")["value"].min()
    unsolved = [name for name, each in found.post_contingency_results.items() if each.status.name != "CONVERGED"]
    return loading.sort_values(ascending=False), unsolved
