import builtins
import signal

import gmsh
import pytest

from subcutis.plugin import InputError, gmsh_session


def test_it_is_silent_and_finalises_after_an_error(capfd):
    handler = signal.getsignal(signal.SIGINT)
    with pytest.raises(KeyError), gmsh_session() as session:
        session.model.occ.addBox(0, 0, 0, 1, 1, 1)
        session.model.occ.synchronize()
        session.model.mesh.generate(2)
        assert signal.getsignal(signal.SIGINT) is handler
        raise KeyError
    assert not gmsh.isInitialized()
    assert capfd.readouterr().out == ""


def test_a_callers_model_and_options_are_left_alone():
    gmsh.initialize([], readConfigFiles=False, interruptible=False)
    try:
        gmsh.model.add("theirs")
        gmsh.model.occ.addBox(0, 0, 0, 1, 1, 1)
        gmsh.model.occ.synchronize()
        gmsh.option.setNumber("Mesh.ElementOrder", 2)
        before = gmsh.model.list(), gmsh.model.getEntities()
        with gmsh_session({"Mesh.MeshSizeMax": 0.5}):
            assert gmsh.model.getEntities() == []
            assert gmsh.option.getNumber("Mesh.ElementOrder") == 1
            gmsh.model.occ.addSphere(0, 0, 0, 1)
            gmsh.model.occ.synchronize()
        assert (gmsh.model.list(), gmsh.model.getEntities()) == before
        assert gmsh.model.getCurrent() == "theirs"
        assert gmsh.option.getNumber("Mesh.ElementOrder") == 2
        assert gmsh.option.getNumber("Mesh.MeshSizeMax") > 1e20
    finally:
        gmsh.finalize()


def test_missing_system_libraries_give_the_packages(monkeypatch):
    original = builtins.__import__

    def without_glu(name, *args, **kwargs):
        if name == "gmsh":
            raise OSError("libGLU.so.1: cannot open shared object file")
        return original(name, *args, **kwargs)

    monkeypatch.setattr(builtins, "__import__", without_glu)
    with pytest.raises(InputError, match=r"libGLU.*apt-get install libglu1-mesa"), gmsh_session():
        pass
