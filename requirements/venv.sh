#!/bin/sh
# Find a suitable Python and make a virtual environment from it. The Makefile calls this.
#   venv.sh main DIR [PYTHON]   Python 3.11 or newer; says what to install if there is none
#   venv.sh dnp3 DIR            Python 3.10; fails quietly if there is none
set -eu
folder=$2

# Run each candidate, because a pyenv shim can be on PATH and still not start.
satisfies() {
    "$1" -c "import sys; sys.exit(not sys.version_info[:2] $2)" </dev/null >/dev/null 2>&1
}

if [ "$1" = dnp3 ]; then
    for python in python3.10 \
        "$(pyenv root 2>/dev/null || echo "${PYENV_ROOT:-${HOME:-}/.pyenv}")"/versions/3.10*/bin/python \
        "$(.venv/bin/uv python find --system --no-project 3.10 2>/dev/null || true)"; do
        if satisfies "$python" "== (3, 10)"; then
            echo "Installing the DNP3 test master in $folder"
            exec "$python" -m venv --clear --without-pip "$folder"
        fi
    done
    exit 1
fi

if [ -n "${3:-}" ]; then
    set -- "$3"
else
    set -- python3 python3.13 python3.12 python3.11 python3.14 python
fi
lacks_venv=
for python; do
    satisfies "$python" ">= (3, 11)" || continue
    if "$python" -c "import ensurepip, venv" 2>/dev/null; then
        exec "$python" -m venv "$folder"
    fi
    lacks_venv=${lacks_venv:-$python}
done

if [ -n "$lacks_venv" ]; then
    version=$("$lacks_venv" -c "import sys; print('%d.%d' % sys.version_info[:2])")
    echo "Python $version ($lacks_venv) has no working venv module." >&2
    echo "On Debian or Ubuntu: sudo apt install python$version-venv" >&2
else
    found=$("$1" --version 2>&1) || found="missing"
    echo "dpmc needs Python 3.11 or newer, and $1 is $found." >&2
    echo "Install a newer one, or name it: make demo PYTHON=/path/to/python3.12" >&2
fi
exit 1
