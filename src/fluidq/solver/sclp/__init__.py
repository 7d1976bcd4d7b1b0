"""The SCLP-simplex method, compiled. `simplex.py` has its main loop.

G. Weiss, "A simplex based algorithm to solve separated continuous linear programs", Mathematical
Programming 115, 2008. See also the revised SCLP-simplex of Shindin, Masin, Weiss and Zadorojniy.

A solution is a *base sequence*: adjacent bases of the *Rates-LP*, each in force for one interval.

    minimise c'ẋ   with   ẋ + G v = λ,   H v + s = b

Each variable has a *state*. A slope ẋ has the primal state x, which moves while the slope is basic.
A control or slack has the dual state q, its reduced cost integrated back from the horizon, which
moves while it is not basic. At each breakpoint one variable leaves the basis, so its state there is
zero. These equations fix the intervals' lengths. The sequence is optimal if no length or state is
negative, and the horizons and boundary values at which that holds are its *validity region*.
"""

# What a step reports
GOING = 0
FINISHED = 1
FULL = 2  # the workspace must grow, and the step is then taken again
SINGULAR = 3
NO_PIVOT = 4  # in the Rates-LP
NO_SCLP_PIVOT = 5
NO_COLLISION = 6
CYCLING = 7

NONE = -1  # no variable, basis or position
