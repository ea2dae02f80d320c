"""Forms, and the scoring of a measurement against one, in NumPy alone.

How the variance of a natural frequency reaches an alarm:

    1  `_modes`               gives log f and the variance of its noise, from an FRF, a spectrum or a mode table
    2  `service.prediction`   adds that variance to the healthy scatter and to the doubts of the prediction: the scale.
       or `hierarchy`         The first is for a form in service, and the second for a form of separate tests
    3  `evidence`             measures the error of the prediction by that scale: the deviance
    4  `tails`                says how rare that deviance is among healthy measurements: the surprise
    5  `service.blame`        takes out what sisters share or ice explains, for a member in service with a baseline
    6  `_watch.alarm`         sums the surprises over time

`ServiceModel.score` or `FleetModel.score` runs steps 1 to 4, and `_daemon.monitor` adds the other two. The scatter
and the tail are stored in a `hierarchy.Level`, and come from `fleetform_server._training`.

Some words are used in a narrow sense:

    noise      the error of one measurement's estimate, whose variance that measurement states itself
    scatter    how healthy measurements vary about their prediction
    doubt      a covariance that is added because the prediction itself may be off
    surprise   −ln of the chance that a healthy measurement does worse
    level      a member's mean value of a factor. The class `Level` is something else: a tier of the hierarchy
"""
