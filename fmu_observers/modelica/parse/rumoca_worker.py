"""Run as a script: Modelica text on standard input, rumoca's flat model as JSON on the output.

It has a process of its own because a model can make rumoca panic, overflow its stack or fill
the memory, and none of that may end the user's session.
"""

import contextlib
import json
import sys

FILE_NAME = "<sources>"
MAX_MEMORY = 4 * 2**30


def _limit_memory() -> None:
    with contextlib.suppress(ImportError, ValueError, OSError):
        import resource

        resource.setrlimit(resource.RLIMIT_DATA, (MAX_MEMORY, MAX_MEMORY))


def _flatten(source: str, model: str) -> str:
    import rumoca

    try:
        flat = rumoca.Session().loads(source, model=model, filename=FILE_NAME)
        return flat.to_json("flat", pretty=False)
    except rumoca.RumocaError as error:
        # Only the validator says where a syntax error is.
        remarks = rumoca.validate_source(source, filename=FILE_NAME)
        syntax = [one.message for one in remarks if one.message.startswith("EP")]
        return json.dumps({"error": str(error), "syntax": syntax})
    except BaseException as error:
        if type(error).__name__ != "PanicException":
            raise
        return json.dumps({"error": f"unsupported, and the parser panicked: {error}"})


if __name__ == "__main__":
    _limit_memory()
    request = json.load(sys.stdin)
    sys.stdout.buffer.write(_flatten(request["source"], request["model"]).encode())
