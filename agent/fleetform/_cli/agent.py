"""`fleetform agent`."""

from typing import Annotated

import typer

from fleetform._cli.options import ConfigFile, Overrides, as_daemon, group, print_table

app = group("The daemon on a member.")


@app.command()
def run(config: ConfigFile, overrides: Overrides = None) -> None:
    """Measure, score, raise alarms and publish, until stopped."""
    stop = as_daemon()
    from fleetform._daemon.memory import keep_small

    keep_small()
    from fleetform._daemon.agent import Agent
    from fleetform._daemon.config import load_agent_config

    Agent(load_agent_config(config, overrides or ())).run(stop)


@app.command()
def check(
    config: ConfigFile,
    overrides: Overrides = None,
    seconds: Annotated[float, typer.Option(min=0.1, max=3600, help="How long to listen.")] = 5.0,
) -> None:
    """Check the config, listen to the sensor, and try the broker. Exits 1 on a sensor fault. Changes nothing."""
    import secrets
    from contextlib import ExitStack

    from fleetform._daemon.checkup import check_sensor
    from fleetform._daemon.config import load_agent_config
    from fleetform._daemon.form_keeper import FormKeeper
    from fleetform._daemon.sinks import make_sinks
    from fleetform._daemon.thermometer import Thermometer
    from fleetform._messages.link import Link

    settings = load_agent_config(config, overrides or ())
    make_sinks(settings.sinks, settings.fleet, settings.folder)
    version, frf_s = FormKeeper(settings).version, settings.frf.block / settings.sensor.rate_hz
    settings.make_estimator()
    frf_s *= settings.frf.averages * (1 - settings.frf.overlap)
    link = Link(settings.broker, f"{settings.fleet}:{settings.member}:check:{secrets.token_hex(4)}", quiet=True)
    print(
        f"config       valid: {settings.member} of {settings.fleet}, an FRF every {frf_s:.3g} s, "
        f"{f'form {version}' if version else 'no form yet'}"
    )
    with link, ExitStack() as stack:
        thermometer = (
            stack.enter_context(Thermometer(settings.temperature))
            if settings.temperature and settings.temperature.file
            else None
        )
        report = check_sensor(settings, seconds)
        print(f"broker       {f'connected to {settings.broker}' if link.settle(1) else link.problem}")
    temperature_c = thermometer.celsius() if thermometer else report.temperature_c
    unknown = thermometer.problem if thermometer else "none from the sensor"
    print(f"temperature  {unknown if temperature_c is None else f'{temperature_c:.1f} °C'}")
    rate = f"{report.rate_hz:.5g} Hz measured" if report.rate_hz else "not measured (not a live sensor, or under 2 s)"
    print(f"rate         {report.rate_fault or f'{settings.sensor.rate_hz:g} Hz configured, {rate}'}")
    for name, count in report.counters.items():
        print(f"{name.replace('_', ' '):12} {count}")
    rows = [
        (
            each.name,
            f"{each.rms:.4g}",
            f"{each.peak:.4g}",
            each.unit,
            "-" if each.coherence is None else f"{each.coherence:.2f}",
            each.fault or "ok",
        )
        for each in report.channels
    ]
    print()
    print_table([("channel", "rms", "peak", "unit", "coherence", ""), *rows])
    if report.rate_fault or any(each.fault for each in report.channels):
        raise typer.Exit(1)
