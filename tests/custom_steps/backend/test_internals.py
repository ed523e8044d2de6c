import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest
from pytensor.graph.traversal import ancestors
from scipy import special, stats

from custom_steps.backend import internals
from tests.custom_steps.backend.names import relies_on

MODE = "FAST_COMPILE"


def value_of(tensor, given=None):
    return tensor.eval(given, mode=MODE)


@pytest.fixture
def model():
    with pm.Model() as model:
        pm.Normal("y", pm.Data("mean", 1.0), pm.Exponential("scale", 1), observed=[1.0, 2.0])
    return model


def test_data_and_observations_are_found_by_name(model):
    assert internals.find_constants(model) == {"mean": 1.0}
    assert list(internals.find_observations(model)) == ["y"]
    assert internals.find_observations(model)["y"].tolist() == [1, 2]
    assert internals.extract_obs_data(model.rvs_to_values[model["y"]]).tolist() == [1, 2]


def test_terms_come_for_each_value_without_a_jacobian(model):
    scale, data = pt.dscalar(), model.rvs_to_values[model["y"]]
    terms = internals.conditional_logp({model["scale"]: scale, model["y"]: data}, warn_rvs=False)
    assert value_of(terms[scale], {scale: 2}) == pytest.approx(-2)
    assert value_of(terms[data], {scale: 2}) == pytest.approx(stats.norm.logpdf([1, 2], 1, 2))


def test_transformed_terms_come_in_order_with_a_jacobian(model):
    maps = {"rvs_to_values": model.rvs_to_values, "rvs_to_transforms": model.rvs_to_transforms}
    given = {model.value_vars[0]: np.log(2)}
    data, prior = internals.transformed_conditional_logp([model["y"], model["scale"]], **maps)
    assert value_of(prior, given) == pytest.approx(np.log(2) - 2)
    assert value_of(data, given) == pytest.approx(stats.norm.logpdf([1, 2], 1, 2))
    (tripled,) = internals.replace_rvs_by_values([3 * model["scale"]], **maps)
    assert value_of(tripled, given) == pytest.approx(6)
    assert internals.rvs_in_graph([3 * model["scale"]])
    assert not internals.rvs_in_graph([tripled])


def test_a_graphs_generators_can_be_found_and_seeded():
    variable = pm.Normal.dist()
    (generator,) = generators = internals.find_rng_nodes([variable])
    assert isinstance(generator.type, internals.RandomType)
    function, draws = pm.pytensorf.compile([], variable, mode=MODE), []
    for seed in (1, 2, 1):
        internals.reseed_rngs(generators, seed)
        draws.append(function())
    assert draws[0] == draws[2] != draws[1]


@pytest.mark.parametrize(
    ("build", "kind"),
    [
        (lambda: pm.Gamma.dist(1, 1), internals.PositiveContinuous),
        (lambda: pm.LogNormal.dist(), internals.LogNormalRV),
        (lambda: pm.ZeroSumNormal.dist(shape=3), internals.ZeroSumNormalRV),
        (lambda: pm.Truncated.dist(pm.Gamma.dist(1, 1), 1), internals.SymbolicRandomVariable),
        (lambda: pm.CustomDist.dist(logp=lambda x: -x), internals.CustomDistRV),
        (
            lambda: pm.CustomDist.dist(dist=lambda size: pm.Normal.dist(size=size)),
            internals.CustomSymbolicDistRV,
        ),
    ],
)
def test_the_class_of_an_op_tells_the_distribution(build, kind):
    assert isinstance(build().owner.op, kind)
    assert not isinstance(pm.Normal.dist().owner.op, kind)


@relies_on("pymc.distributions.transforms._default_transform")
def test_default_transforms_and_their_bounds():
    variables = pm.Normal.dist(), pm.Gamma.dist(1, 1), pm.VonMises.dist(), pm.Uniform.dist(2, 5)
    none, log, circle, interval = (
        internals.default_transform_dispatch(each.owner.op, each) for each in variables
    )
    assert none is None
    assert isinstance(log, internals.LogTransform)
    assert isinstance(circle, internals.CircularTransform)
    assert isinstance(interval, internals.IntervalTransform)
    assert [value_of(end) for end in interval.args_fn(*variables[-1].owner.inputs)] == [2, 5]


@relies_on("pymc.distributions.distribution._support_point", "pymc.logprob.abstract._logprob")
def test_a_new_op_registers_its_density_start_and_transform():
    class Wrapped(internals.SymbolicRandomVariable):
        inline_logprob, extended_signature = False, "()->()"

    class Halved(internals.Transform):
        name, ndim_supp = "half", 0

        def forward(self, value, *inputs):
            return value / 2

        def backward(self, value, *inputs):
            return 2 * value

    internals.logprob_dispatch.register(Wrapped, lambda op, values, prior, **_: -(values[0] ** 2))
    internals.support_point_dispatch.register(Wrapped, lambda op, rv, prior: pt.as_tensor(3.0))
    internals.default_transform_dispatch.register(Wrapped, lambda op, rv: Halved())
    inner = pt.dscalar()
    with pm.Model() as model, pytensor.config.change_flags(mode=MODE):
        model.register_rv(Wrapped(inputs=[inner], outputs=[inner.copy()])(pm.Normal.dist()), "x")
        assert model.initial_point() == {"x_half__": 1.5}
        assert model.compile_logp()({"x_half__": 1.5}) == pytest.approx(np.log(2) - 9)


def test_a_failed_check_of_parameters_is_no_density():
    x = pt.dscalar()
    logp = internals.check_parameters(internals.betaln(2.0, x), x > 1, msg="x > 1")
    function = pm.pytensorf.compile([x], logp, mode=MODE)
    assert function(3) == pytest.approx(special.betaln(2, 3))
    assert function(0.5) == -np.inf


def test_shapes_become_tuples():
    assert [internals.convert_shape(x) for x in (None, 3, [2, 3])] == [None, (3,), (2, 3)]


def test_the_ops_that_read_or_state_a_shape():
    x = pt.dvector()
    stated = pt.specify_shape(x, 2).owner
    assert isinstance(stated.op, internals.SpecifyShape)
    assert stated.inputs[0] is x
    rewritten = pytensor.graph.rewrite_graph(x.shape[0], include=("ShapeOpt", "canonicalize"))
    for graph, kind in ((x.shape, internals.Shape), (rewritten, internals.Shape_i)):
        assert any(each.owner and isinstance(each.owner.op, kind) for each in ancestors([graph]))


def test_pymc_lays_the_moved_variables_in_an_input_of_a_known_name(model):
    point = {"scale_log__": np.array(0.0)}
    _, joined = pm.pytensorf.join_nonshared_inputs(point, [model.logp()], model.value_vars)
    assert joined.name == internals.JOINED_INPUTS
