"""Replaces functions of CuPy's Cython modules with Python functions.

Cython modules call each other through the capsules in `__pyx_capi__`. A capsule's name is the C
signature, from which a C function that calls into Python is generated.
"""

import ctypes
import re
import sysconfig

from tests.cuda_emulator.build import library

_api = ctypes.pythonapi
_api.PyCapsule_GetName.restype = ctypes.c_char_p
_api.PyCapsule_GetName.argtypes = [ctypes.py_object]
_api.PyCapsule_SetPointer.argtypes = [ctypes.py_object, ctypes.c_void_p]

_TRAMPOLINE = """
PyObject* target_{name};
{result} trampoline_{name}({parameters}) {{
  const auto state = PyGILState_Ensure();
  PyObject* returned = PyObject_CallFunction(target_{name}, "({codes})" {arguments});
  {convert}
  PyGILState_Release(state);
  return result;
}}
"""


def _trampoline(name, capsule):
    """Return the source of a C function with the capsule's signature that calls into Python."""
    signature = _api.PyCapsule_GetName(capsule).decode()
    result, listed = re.fullmatch(r"(.*?) ?\((.*)\)", signature).groups()
    types = [t for t in listed.split(", ") if t != "void" and "__pyx_" not in t]
    failure = -1 if result == "int" else 0
    number = f"{result} result = returned ? PyLong_AsLongLong(returned) : {failure};"
    return _TRAMPOLINE.format(
        name=name,
        result="PyObject*" if "*" in result else result,
        parameters=", ".join(f"{t} a{i}" for i, t in enumerate(types)),
        codes="".join("O" if "*" in t else "L" for t in types),
        arguments="".join(
            f", a{i}" if "*" in t else f", (long long)a{i}" for i, t in enumerate(types)
        ),
        convert="auto result = returned;" if "*" in result else number + " Py_XDECREF(returned);",
    )


def redirect(module, functions):
    """Replace the module's functions, for callers in both Python and Cython."""
    capsules = {
        name: module.__pyx_capi__[name] for name in functions if name in module.__pyx_capi__
    }
    body = "".join(_trampoline(name, capsule) for name, capsule in capsules.items())
    include = "-I" + sysconfig.get_paths()["include"]
    built = library(f'#include <Python.h>\nextern "C" {{{body}}}', [include])
    for name, function in functions.items():
        setattr(module, name, function)
        if name in capsules:
            _api.Py_IncRef(ctypes.py_object(function))  # CuPy frees memory until the very end
            ctypes.c_void_p.in_dll(built, f"target_{name}").value = id(function)
            trampoline = ctypes.cast(getattr(built, f"trampoline_{name}"), ctypes.c_void_p)
            _api.PyCapsule_SetPointer(capsules[name], trampoline)
