import jax
import pytest

from railax._runtime import compiler


@pytest.mark.parametrize("unknown", [{}, {"xla_no_such_option": True}])
def test_an_option_that_xla_refuses_is_dropped_and_the_others_kept(unknown, tmp_path):
    options = unknown | {"xla_dump_to": str(tmp_path), "xla_dump_hlo_as_text": True}

    def successor(x):
        return x + 1

    with compiler.use(compiler.CompilerOptions(tuple(options.items()))):
        assert compiler.compile_function(jax.jit(successor), 1)(1) == 2
    assert list(tmp_path.glob("*successor*"))
