FROM python:3.11-slim-bookworm AS build
RUN python -m venv /opt/flexclear
COPY pyproject.toml requirements.lock README.md /source/
COPY alembic /source/alembic
COPY services /source/services
RUN /opt/flexclear/bin/pip install --no-cache-dir --constraint /source/requirements.lock "/source[uftp]"

FROM python:3.11-slim-bookworm
RUN useradd --uid 10001 --create-home flexclear
COPY --from=build /opt/flexclear /opt/flexclear
ENV PATH=/opt/flexclear/bin:$PATH PYTHONUNBUFFERED=1 NUMBA_CACHE_DIR=/home/flexclear/.numba
USER 10001
WORKDIR /home/flexclear
CMD ["flexclear", "--help"]
