"""The commands that solve a scenario."""

from subcutis._cli import options
from subcutis._cli.terminal import Answer


def window(
    scenario: options.ScenarioName,
    solver: options.SolverName = "adomian",
    optimizer: options.OptimizerName = "bracket",
    settings: options.Settings = None,
    no_cache: options.NoCache = False,
    as_json: options.Json = False,
) -> Answer:
    """Find the injection times that keep glucose under the threshold."""
    from subcutis._jobs.window import find_window
    from subcutis._output.summary import summary

    loaded = options.scenario_from(scenario, settings)
    result = find_window(loaded, solver=solver, optimizer=optimizer, cache=not no_cache)
    return Answer(result.as_dict(), summary(result).text())


def simulate(
    scenario: options.ScenarioName,
    solver: options.SolverName = "adomian",
    inject: options.Inject = None,
    settings: options.Settings = None,
    no_cache: options.NoCache = False,
    as_json: options.Json = False,
) -> Answer:
    """Compute the sensor curve, uptake and gate times."""
    from subcutis._jobs.simulate import simulate
    from subcutis._output.summary import summary

    loaded = options.scenario_from(scenario, settings)
    result = simulate(loaded, solver=solver, inject=inject, cache=not no_cache)
    return Answer(result.as_dict(), summary(result).text())
