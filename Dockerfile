FROM python:3.11-slim AS build
RUN python -m venv /opt/tilecast/venv
WORKDIR /opt/source
COPY pyproject.toml README.md LICENSE ./
COPY schemas schemas
COPY service service
COPY solvers solvers
COPY tilecast tilecast
RUN /opt/tilecast/venv/bin/pip install --no-cache-dir --disable-pip-version-check .

# Compile the installed copy (-I), not the sources in this folder.
RUN NUMBA_CACHE_DIR=/opt/tilecast/kernels /opt/tilecast/venv/bin/python -I -m service.warm \
    && python -c "import uuid; print(uuid.uuid4())" > /opt/tilecast/build-id
COPY docker/entrypoint.sh docker/healthcheck.py /opt/tilecast/
RUN chmod a+rX /opt/tilecast/entrypoint.sh /opt/tilecast/healthcheck.py

FROM python:3.11-slim
COPY --from=build /opt/tilecast /opt/tilecast
RUN install -d -m 700 -o 10001 -g 10001 /var/lib/tilecast
ENV PATH=/opt/tilecast/venv/bin:$PATH \
    HOME=/var/lib/tilecast \
    TILECAST_STORE=sqlite:////var/lib/tilecast/cells.db
USER 10001:10001
WORKDIR /var/lib/tilecast
VOLUME /var/lib/tilecast
EXPOSE 8000
# The start period leaves time to compile the kernels, on a processor unlike the one that built the image.
HEALTHCHECK --interval=10s --timeout=5s --start-period=5m CMD ["python", "-I", "/opt/tilecast/healthcheck.py", "8000"]
ENTRYPOINT ["sh", "/opt/tilecast/entrypoint.sh"]
# This refuses to start without TILECAST_API_KEYS, unless TILECAST_PUBLISHED_ON is a loopback address.
CMD ["serve", "--host", "0.0.0.0", "--port", "8000"]
