"""Hamiltonian Monte Carlo in one dimension, and the log posterior of `log c`."""

from libc.math cimport INFINITY, M_PI, ceil, exp, fmax, fmin, isfinite, log, log1p, sqrt
from numpy.random cimport bitgen_t
from numpy.random.c_distributions cimport random_standard_normal

from cpbart._native.buffers cimport bit_source, uniform

# Beyond this range of log(m c), float32 leaves could not resolve the noise or the signal.
LOG_SIGNAL_RANGE = (-16.0, 16.0)
cdef double MIN_LOG_SIGNAL = LOG_SIGNAL_RANGE[0], MAX_LOG_SIGNAL = LOG_SIGNAL_RANGE[1]

cdef double TARGET_ACCEPTANCE = 0.8
cdef int MAX_STEPS = 32


cdef class LogDensity:
    """Wraps a function from a position to the log density and its derivative."""

    cdef object function

    def __init__(self, function):
        self.function = function

    cdef (double, double) at(self, double position) except *:
        value, gradient = self.function(position)
        return value, gradient

    def __call__(self, double position):
        return self.at(position)


cdef class LogLeafVariance(LogDensity):
    """l(t) for t = log c, with k² = 1 + m c:

        count log k − k² squares / 2 + k cross − shape t − rate / c
    """

    cdef double m, count, squares, cross, shape, rate

    def __init__(self, double m, double count, double squares, double cross, double shape,
                 double rate):
        self.m = m
        self.count = count
        self.squares = squares
        self.cross = cross
        self.shape = shape
        self.rate = rate

    cdef (double, double) at(self, double t) except *:
        if not MIN_LOG_SIGNAL < t + log(self.m) < MAX_LOG_SIGNAL:
            return -INFINITY, 0
        cdef double c = exp(t), signal = self.m * c, k = sqrt(1 + signal)
        return (
            0.5 * self.count * log1p(signal) - 0.5 * (1 + signal) * self.squares + k * self.cross
            - self.shape * t - self.rate / c,
            0.5 * signal * (self.count / (1 + signal) - self.squares + self.cross / k)
            - self.shape + self.rate / c,
        )

    def width(self):
        """Roughly the standard deviation of t. It depends on the sums alone, never on t."""
        cdef double squares = fmax(self.squares, 1e-12)
        cdef double root = sqrt(self.cross * self.cross + 4 * self.count * squares)
        cdef double k = (self.cross + root) / (2 * squares)
        cdef double signal = fmax(k * k - 1, self.m * self.rate / self.shape)
        cdef double data = (self.count / (1 + signal) + squares) * signal ** 2 / (4 * (1 + signal))
        return 1 / sqrt(data + self.shape)


cpdef (double, double, double) leapfrog(
    LogDensity density, double position, double momentum, double step, int n_steps
) except *:
    """The end of the path: position, momentum, and the gain in log density."""
    if density is None:
        raise TypeError("density must be a LogDensity.")
    cdef double first, value, gradient
    first, gradient = density.at(position)
    value = first
    for _ in range(n_steps):
        momentum += 0.5 * step * gradient
        position += step * momentum
        if not isfinite(position):
            return position, momentum, -INFINITY
        value, gradient = density.at(position)
        if not isfinite(value):
            return position, momentum, -INFINITY
        momentum += 0.5 * step * gradient
    return position, momentum, value - first


def dual_average(tuning, double acceptance, double target):
    """The next tuning state, by Hoffman and Gelman (2014).

    A state is (iterations, mean shortfall in acceptance, log step, its running average).
    """
    cdef double count, shortfall, log_step, mean_log_step
    count, shortfall, log_step, mean_log_step = tuning
    count += 1
    shortfall += (target - acceptance - shortfall) / (count + 10)
    log_step = fmin(fmax(-sqrt(count) * shortfall / 0.05, -20), 20)
    mean_log_step += (log_step - mean_log_step) * count ** -0.75
    return count, shortfall, log_step, mean_log_step


def hmc_step(LogDensity density not None, double position, double width, tuning, bint adapting,
             bit_generator):
    """One transition: the new position, the probability of accepting, and the new tuning state."""
    cdef bitgen_t *bits = bit_source(bit_generator)
    _, _, latest, averaged = tuning
    cdef double log_step = latest if adapting else averaged
    cdef double jitter, momentum, u, end, end_momentum, gain
    with bit_generator.lock:
        jitter = uniform(bits)
        momentum = random_standard_normal(bits)
        u = uniform(bits)
    # Jitter keeps the path from resonating with a nearly normal target.
    cdef double step = exp(log_step) * (0.7 + 0.6 * jitter)
    cdef int n_steps = <int>fmin(fmax(ceil(0.5 * M_PI / step), 1), MAX_STEPS)
    end, end_momentum, gain = leapfrog(density, position, momentum, step * width, n_steps)
    gain += 0.5 * (momentum * momentum - end_momentum * end_momentum)
    cdef double acceptance = exp(fmin(gain, 0)) if gain == gain else 0
    if adapting:
        tuning = dual_average(tuning, acceptance, TARGET_ACCEPTANCE)
    return end if u < acceptance else position, acceptance, tuning
