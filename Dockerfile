# One image for every role. The base must be Debian with Python 3.11 or later.
ARG BASE_IMAGE=python:3.11-slim-bookworm
FROM ${BASE_IMAGE}

RUN apt-get update \
 && apt-get install --yes --no-install-recommends mosquitto \
 && apt-get clean \
 && rm -rf /var/lib/apt/lists/* \
 && useradd --uid 10001 --create-home bandmarket \
 && python3 -m venv /opt/bandmarket
ENV PATH=/opt/bandmarket/bin:/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin \
    PIP_NO_CACHE_DIR=1 \
    PIP_DISABLE_PIP_VERSION_CHECK=1 \
    PYTHONUNBUFFERED=1 \
    MPLCONFIGDIR=/tmp/matplotlib

# The libraries first, so that a change to the code rebuilds in seconds. Their own test suites are
# dropped. The rest is compiled now, since a read-only container would do it again at every start.
WORKDIR /src
COPY pyproject.toml constraints.txt ./
RUN python -c "import tomllib; print(*tomllib.load(open('pyproject.toml', 'rb'))['project']['dependencies'], sep='\n')" > requirements.txt \
 && pip install --quiet --no-compile --constraint constraints.txt --requirement requirements.txt \
 && find /opt/bandmarket/lib -type d -name tests -prune -exec rm -rf {} + \
 && python -m compileall -q -j 0 /opt/bandmarket/lib
COPY . .
# A checkout made on Windows may end its lines with CRLF, which a shell cannot run.
RUN pip install --quiet --no-deps . \
 && sed --in-place 's/\r$//' deploy/compose-* deploy/stack-role \
 && install --mode 755 deploy/compose-* deploy/stack-role /usr/local/bin/

USER 10001
WORKDIR /home/bandmarket
ENTRYPOINT ["bandmarket"]
CMD ["--help"]
