"""Fitting forms to healthy measurements.

`train` chooses the recipe: `service.recipe` for a history, `fleet.recipe` for separate tests, or `paper.recipe`. The
first two give each factor the `Level`s that a measurement is judged by (see the overview in `fleetform._form`):

                                  in service                  separate tests
    residuals from the law        `service.fit`, held out     `fleet.levels.summarise`
    their covariance              `service.scatter`           `fleet.levels`
    less the mean noise           `covariances.split_level`   the same
    held-out deviances            `service.scatter`           `fleet.calibrate`
    the tail through those        `tails.fit_tail`            the same
"""
