"""Each workload as a PyTorch user would write it for speed. The argument names are those of `cases`."""

from collections.abc import Callable

import torch
from torch import Tensor
from torch.nn import functional

# These run a Python loop over scalars or tiny tensors. At their large sizes one gradient takes many seconds.
SMALL_ONLY = {"two_subroutines", "chain", "orbit", "kalman", "recurrence", "assignments"}


def running_example(x: Tensor, y: Tensor) -> Tensor:
    return x.sin() * y + x.cos()


def gmm(alpha: Tensor, mean: Tensor, log_diag: Tensor, lower: Tensor, x: Tensor) -> Tensor:
    """Q(x - mean) as Qx - Q mean, so that all the components share one matrix product."""
    (k, d), n = mean.shape, len(x)
    rows, columns = torch.tril_indices(d, d, -1)
    q = torch.diag_embed(log_diag.exp())
    q[:, rows, columns] = lower
    z = functional.linear(x, q.reshape(k * d, d), -(q @ mean[:, :, None]).flatten()).view(n, k, d)
    return (alpha + log_diag.sum(1) - 0.5 * z.square().sum(2)).logsumexp(1).sum() - n * alpha.logsumexp(0)


def least_squares(
    background: Tensor, decay: Tensor, height: Tensor, centre: Tensor, sharpness: Tensor, t: Tensor, y: Tensor
) -> Tensor:
    peaks = height @ (-sharpness[:, None].square() * (t - centre[:, None]).square()).exp()
    return functional.mse_loss(background * (-decay * t).exp() + peaks, y, reduction="sum")


def logistic(w: Tensor, b: Tensor, x: Tensor, y: Tensor) -> Tensor:
    return functional.binary_cross_entropy_with_logits(x @ w + b, y, reduction="sum") + 0.5 * w @ w


def hierarchical(
    mu: Tensor, log_tau: Tensor, offset: Tensor, log_sigma: Tensor, group: Tensor, x: Tensor, y: Tensor
) -> Tensor:
    beta = (mu + log_tau.exp() * offset).index_select(0, group)
    scale = (-2 * log_sigma).exp() / 4
    prior = -0.5 * (mu @ mu + log_tau @ log_tau + offset.square().sum() + log_sigma.square())
    return -2.5 * (scale * (y - (beta * x).sum(1)).square()).log1p().sum() - len(y) * log_sigma + prior


def mlp(w1: Tensor, b1: Tensor, w2: Tensor, b2: Tensor, w3: Tensor, b3: Tensor, x: Tensor, target: Tensor) -> Tensor:
    hidden = functional.linear(functional.linear(x, w1, b1).tanh(), w2, b2).tanh()
    return functional.cross_entropy(functional.linear(hidden, w3, b3), target)


def particles(position: Tensor, charge: Tensor) -> Tensor:
    """The whole square of pairs less its diagonal, with the distances from one matrix product."""
    norms = position.square().sum(1) + 0.005
    softened = torch.addmm(norms[:, None] + norms, position, position.T, alpha=-2)
    return 0.5 * (charge @ softened.rsqrt() @ charge - 10 * charge @ charge)


def ode_ensemble(rates: Tensor, start: Tensor, observed: Tensor, steps: int) -> Tensor:
    """All the segments advance together, and one that has ended takes steps of length 0."""
    lengths = steps + torch.arange(len(start)) * 7 % (3 * steps + 1)
    own = torch.stack([rates[0], -rates[3]])[:, None]
    mutual = torch.stack([-rates[1], rates[2]])[:, None]

    def slope(u: Tensor) -> Tensor:
        return u * torch.addcmul(own, mutual, u.flip(0))

    u = start.T.contiguous()
    for t in range(4 * steps):
        h = (t < lengths).double() * 0.01
        k1 = slope(u)
        k2 = slope(u.addcmul(h / 2, k1))
        k3 = slope(u.addcmul(h / 2, k2))
        k4 = slope(u.addcmul(h, k3))
        u = u.addcmul(h / 6, (k1 + k4).add(k2 + k3, alpha=2))
    return (u - observed.T).square().sum()


def log_sum(amplitude: Tensor, frequency: Tensor, t: Tensor) -> Tensor:
    phase = torch.outer(frequency, t)
    return (amplitude @ phase.sin()).square().sum().log() * (amplitude @ (-phase).exp()).sqrt().sum()


def two_subroutines(x: Tensor, steps: int) -> Tensor:
    def simulate(force: Callable[[Tensor, Tensor], Tensor], position: Tensor, speed: Tensor, steps: int) -> Tensor:
        dt, path = 10 / steps, []
        for _ in range(steps):
            speed = speed.sub(force(position, speed), alpha=dt)
            position = position.add(speed, alpha=dt)
            path.append(position)
        return torch.stack(path).square().mean()

    x0, x1, x2 = x.unbind()
    friction = 0.1 * x2
    a = simulate(lambda angle, speed: x1 * angle.sin() + friction * speed, x0, torch.zeros_like(x0), steps)
    b = simulate(lambda position, speed: position.tanh() + x1 * speed, x2, x0, 3 * steps)
    return a.sin() * b + a * a


def stencil(initial: Tensor, diffusion: Tensor, growth: Tensor, target: Tensor, steps: int) -> Tensor:
    u, spread, rate = initial, 0.25 * diffusion, 0.01 * growth
    for _ in range(steps):
        middle = u[1:-1]
        u = u + functional.pad(spread * (u[:-2] + u[2:]) + middle * (rate - 2 * spread - rate * middle), (1, 1))
    return (u - target).square().sum()


def chain(feedback: Tensor, gain: Tensor, input: Tensor) -> Tensor:
    states = [torch.zeros_like(feedback)]
    for drive in (gain * input).unbind():
        states.append(drive.addcmul(feedback, states[-1]).tanh())
    return torch.stack(states).square().sum().log()


def orbit(nudge: Tensor, mass: Tensor, target: Tensor, steps: int) -> Tensor:
    dt = 20 / steps
    pull = -dt * (1 + 0.1 * mass)
    position, velocity = nudge.new_tensor([1, 0, 0]), nudge.new_tensor([0, 1, 0]) + 0.1 * nudge
    for _ in range(steps):
        position = position.add(velocity, alpha=dt / 2)
        velocity = velocity.addcmul(pull * (position @ position).pow(-1.5), position)
        position = position.add(velocity, alpha=dt / 2)
    return (position - target).square().sum()


def kalman(coupling: Tensor, readout: Tensor, process: Tensor, noise: Tensor, y: Tensor) -> Tensor:
    s = len(readout)
    a, q = coupling / s, process.diag()
    mean, cov = y.new_zeros(s), y.new_ones(s).diag()
    variances, surprises = [], []
    for observed in y.unbind():
        mean, cov = a @ mean, q.addmm(a @ cov, a.T)
        cross = cov @ readout
        variances.append(readout @ cross + noise)
        surprises.append(observed - readout @ mean)
        gain = cross / variances[-1]
        mean, cov = mean.addcmul(surprises[-1], gain), cov.addr(gain, cross, alpha=-1)
    variance = torch.stack(variances)
    return 0.5 * (variance.log() + torch.stack(surprises).square() / variance).sum()


def recurrence(initial: Tensor, transfer: Tensor, drain: Tensor, steps: int) -> Tensor:
    x, dt = initial, 5 / steps
    for _ in range(steps):
        x = x.addcmul(transfer, x.roll(1), value=dt).addcmul(drain, x.square(), value=-dt)
    return x @ x


def assignments(x: Tensor) -> Tensor:
    """A list of scalars, since the gradient of an assignment into a tensor copies all of it."""
    elements, quarter = list(x.unbind()), x.new_tensor(0.25)
    for i in range(1, len(elements)):
        elements[i] = quarter.addcmul(elements[i - 1], elements[i], value=0.5)
    return torch.stack(elements).square().sum()


def gather(table: Tensor, index: Tensor, y: Tensor) -> Tensor:
    return functional.mse_loss(table.index_select(0, index), y, reduction="sum")


def scatter(weight: Tensor, index: Tensor, target: Tensor) -> Tensor:
    return functional.mse_loss(torch.zeros_like(target).index_add_(0, index, weight), target, reduction="sum")


def csr(entry: Tensor, x: Tensor, row: Tensor, column: Tensor, b: Tensor) -> Tensor:
    product = torch.zeros_like(b).index_add_(0, row, entry * x.index_select(0, column))
    return functional.mse_loss(product, b, reduction="sum")


def gaussian_process(length: Tensor, amplitude: Tensor, noise: Tensor, t: Tensor, y: Tensor) -> Tensor:
    covariance = amplitude * (-0.5 * ((t[:, None] - t) / length).square()).exp() + torch.diag(noise.expand(len(t)))
    factor = torch.linalg.cholesky(covariance)
    whitened: Tensor = torch.linalg.solve_triangular(factor, y[:, None], upper=False)
    return 0.5 * whitened.square().sum() + torch.log(factor.diagonal()).sum()


def log_determinant(w: Tensor, x: Tensor) -> Tensor:
    volume: Tensor = torch.linalg.slogdet(w)[1]
    return 0.5 * (w @ x).square().sum() - volume


def eigenvalues(h: Tensor, state: Tensor) -> Tensor:
    energies, states = torch.linalg.eigh(h.tril() + h.tril(-1).T)
    return torch.dot(states[:, 0], state).square() - torch.logsumexp(-energies, 0)


def product(a: Tensor, b: Tensor, target: Tensor) -> Tensor:
    return (a @ b - target).square().sum()


def small_solves(a: Tensor, b: Tensor) -> Tensor:
    return torch.square(torch.linalg.solve(a, b)).sum()
