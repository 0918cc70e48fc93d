"""SciPy's ``odeint``, which is LSODA without a return to Python at each step, with a Jacobian."""

from free_models import W8_END, W8_START, robertson, robertson_jacobian
from protocol import REQUEST, stand_by
from scipy.integrate import odeint


def rates(y, t, k):
    return robertson(y.tolist(), k)


def jacobian(y, t, k):
    return robertson_jacobian(y.tolist(), k)


def prepare(setting):
    _, rtol, atol = setting
    options = {"Dfun": jacobian, "rtol": rtol, "atol": atol, "mxstep": 10**5}
    return lambda: [
        odeint(rates, W8_START, (0, W8_END), (k,), **options)[-1, 0] for k in REQUEST["parameters"]
    ]


stand_by("scipy", prepare)
