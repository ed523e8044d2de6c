import cloudpickle
import numpy as np
import pymc as pm
import pytensor.tensor as pt
import pytest
from pymc.sampling.mcmc import assign_step_methods
from scipy import sparse

from custom_steps import Coefficients, PolyaGammaStep, declare_logits, mark_collapsed
from custom_steps.core.tensors import INTERPRETED
from tests.custom_steps.samplers.polya_gamma.checking import chain_of, start_of, step_of
from tests.custom_steps.samplers.polya_gamma.regressions import tree

X, Y = np.array([[1.0, -2], [0.5, 0], [0, 3]]), np.array([1, 0, 1])


def names(variables):
    return " ".join(variable.name for variable in variables)


def model_of(logits, prior=pm.Normal):
    with pm.Model() as model:
        pm.Bernoulli("y", logit_p=logits(prior("b", shape=2)), observed=Y)
    return model


@pytest.mark.parametrize(
    "logits",
    [
        lambda b: pm.Deterministic("d", pm.math.dot(pm.Data("x", X), b)),
        lambda b: (X * b).mean(axis=1) / 3 - 1,
        lambda b: pt.einsum("ij,j->i", X, b),
        lambda b: pt.cumsum(b[[0, 1, 1]])[::-1],
        lambda b: pt.zeros(3)[1:].set(-b),
        lambda b: pt.where(Y, b[0], pt.stack([b[1], 2 * b[1], 1.0])),
        lambda b: pt.concatenate([pt.repeat(b[:1], 2), pt.linalg.solve(X[:2], b)[1:]]),
        lambda b: b.sum(),
    ],
)
def test_the_design_is_recovered(logits):
    model, b = model_of(logits), np.array([0.3, -0.8])
    wanted = model["y"].owner.inputs[-1].eval({model["b"]: b}, mode=INTERPRETED)
    found = step_of(model).samplers[0].regression.at(b).logits(b)
    np.testing.assert_allclose(1 / (1 + np.exp(-found)), wanted * np.ones(3))


def test_a_large_sparse_design_stays_sparse():
    step = step_of(tree(series=12, splits=50, blocks=25), "z0 gamma z", "level rise s0 s")
    conditional = step.samplers[0].regression.at(step.samplers[0].start)
    assert conditional.design.nnz == 3 * 12 * 50
    assert sparse.issparse(conditional.prior.precision)
    assert step.samplers[0].regression._logits._colours.max() == 2


def test_probabilities_may_be_indexed_and_outcomes_missing():
    with pm.Model() as model:
        p = pm.math.sigmoid(pm.Normal("b", shape=2))[[0, 1, 1]]
        with pytest.warns(pm.exceptions.ImputationWarning):
            pm.Bernoulli("y", p, observed=np.ma.masked_equal([1, 9, 0], 9))
    regression = step_of(model).samplers[0].regression
    assert not regression.other_terms
    assert regression.at(np.zeros(3)).design.shape == (3, 2)


def test_by_default_it_takes_all_that_qualify():
    with pm.Model() as model:
        mean, log_spread, log_scale = (pm.Normal(name) for name in ("mean", "spread", "scale"))
        b = pm.Normal("b", mean, pt.exp(log_spread), shape=2)
        z = pm.MvNormal("z", np.zeros(3), np.eye(3))
        bounded = pm.TruncatedNormal("bounded", lower=0)
        pm.Bernoulli("y", logit_p=X @ b + pt.exp(log_scale) * z + bounded, observed=Y)
        pm.Poisson("count", pt.exp(pm.Normal("unrelated")), observed=2)
    assert names(step_of(model).coefficients) == "mean b z"


def test_only_what_is_marked_is_assigned():
    with pm.Model() as model:
        spread = mark_collapsed(pm.HalfNormal("spread"))
        b, z = Coefficients("b", 0, spread, shape=2), Coefficients("z", cov=np.eye(3))
        pm.Bernoulli("y", logit_p=pm.Normal("plain") + X @ b + z, observed=Y)
    _, assigned = assign_step_methods(model)
    assert names(assigned[PolyaGammaStep]) == "spread_log__ b z"
    assert names(assigned[pm.NUTS]) == "plain"
    step = step_of(model, "spread b z")
    assert (names(step.coefficients), names(step.collapsed)) == ("b z", "spread")


def test_a_seed_gives_the_same_chain_after_another_chain_or_pickling():
    model = tree(series=2, splits=4, blocks=2)
    step, point = step_of(model, "z0 gamma z", "rise s"), start_of(model)
    copy = cloudpickle.loads(cloudpickle.dumps(step))
    first, other, again = (chain_of(step, point, 4, 4, seed) for seed in (1, 2, 1))
    np.testing.assert_array_equal(first, again)
    np.testing.assert_array_equal(first, chain_of(copy, point, 4, 4, 1))
    assert (first != other).any()
    assert not any(value.any() for value in point.values())


def test_changed_data_are_refused():
    model = model_of(lambda b: pm.Data("x", X) @ b)
    step = step_of(model)
    model.set_data("x", 2 * X)
    with pytest.raises(ValueError, match="data changed"):
        step.set_rng(1)


@pytest.mark.parametrize(
    "logits",
    [
        lambda b: X @ pt.exp(b),
        lambda b: b[0] * b[1],
        lambda b: X @ pt.clip(b, -1e6, 1e6),
        lambda b: pt.where(b[0] > 50, 0, b[1]),
        lambda b: 1 / (b[0] + 9),
        lambda b: pt.einsum("i,i->", b, b),
        lambda b: b[0] + b[b > 9].shape[0],
        lambda b: b[0].astype("int64"),
    ],
)
def test_logits_that_are_not_affine_are_refused(logits):
    with pytest.raises(ValueError, match="logits of y are not affine in b"):
        step_of(model_of(logits), "b")


@pytest.mark.parametrize(
    "prior",
    [
        lambda name, shape: pm.TruncatedNormal(name, lower=0, shape=shape),
        lambda name, shape: pm.Normal(name, shape=shape, transform=pm.distributions.transforms.log),
        lambda name, shape: pm.Laplace(name, 0, 1, shape=shape),
    ],
)
def test_priors_that_are_not_plainly_normal_are_refused(prior):
    model = model_of(lambda b: X @ b, prior)
    with pytest.raises(ValueError, match="b cannot be a coefficient"):
        step_of(model, "b")
    with pytest.raises(ValueError, match="found no coefficients"):
        step_of(model)


def test_other_refusals():
    with pm.Model() as model:
        log_spread, probit = pm.Normal("log_spread"), pm.Normal("probit")
        b, square = pm.Normal("b", 0, pt.exp(log_spread), shape=3), pm.Normal("w", shape=(2, 2))
        pm.Categorical("y", logit_p=b, observed=[0, 2])
        pm.Categorical("across", pm.math.softmax(square, axis=0), observed=[0, 1])
        pm.Bernoulli("coin", pm.math.invprobit(probit))
        with pytest.raises(ValueError, match="either sigma or cov"):
            Coefficients("both", sigma=1, cov=np.eye(2))
    for arguments, message in [
        (["log_spread b"], "scale that is free of them"),
        (["probit"], "No binomial or multinomial logit"),
        (["b", "log_spread"], "cannot be collapsed"),
        (["b", "coin"], "Only continuous"),
        (["w"], "over the classes"),
        (["y"], "not a free variable"),
    ]:
        with pytest.raises(ValueError, match=message):
            step_of(model, *arguments)


def disguised(slope=1.0, leak=0.0):
    """Poisson counts with a fixed total rate are a binomial split."""
    with pm.Model() as model:
        spread = pm.HalfNormal("spread")
        logit = spread * pm.Normal("b")
        shares = pm.math.sigmoid(pt.stack([logit, -logit]))
        animals = pm.Poisson("animals", (9 + leak * spread) * shares)
        declare_logits(animals, animals[0], animals.sum(), slope * logit)
    return model


def test_a_false_declaration_is_refused_when_the_step_is_made():
    point = {"spread_log__": np.array(0.0), "b": np.array(0.0), "animals": np.array([2, 5])}
    options = {"initial_point": point, "compile_kwargs": {"mode": INTERPRETED}}
    with disguised() as model:
        PolyaGammaStep(collapse=[model["spread"]], **options)
    with disguised(slope=1.001), pytest.raises(ValueError, match="do not account"):
        PolyaGammaStep(**options)
    with disguised(leak=1.0) as model:
        PolyaGammaStep(**options)
        with pytest.raises(ValueError, match="do not account"):
            PolyaGammaStep(collapse=[model["spread"]], **options)


def test_a_false_declaration_that_the_start_hides_is_refused_later():
    model = disguised(slope=-1.0)
    with pytest.raises(ValueError, match="do not account"):
        step_of(model).step(start_of(model) | {"animals": np.array([2, 5])})
