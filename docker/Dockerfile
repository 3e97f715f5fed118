# From the top of the checkout: docker build -f docker/Dockerfile -t pixelbridge .
# Nothing here names an architecture, and Debian and the wheels exist for amd64 and arm64.
ARG BASE=debian:bookworm-slim

FROM ${BASE} AS python
RUN apt-get update \
 && apt-get install -y --no-install-recommends python3 \
 && rm -rf /var/lib/apt/lists/* /var/cache/apt/archives/*.deb

FROM python AS build
# The compiler is for the frame path and rpi_ws281x, and stays in this stage.
RUN apt-get update \
 && apt-get install -y --no-install-recommends ca-certificates gcc libc6-dev python3-dev python3-venv
COPY pyproject.toml hatch_build.py README.md LICENSE /src/
COPY bridge /src/bridge
RUN python3 -m venv /opt/pixelbridge \
 && PIXELBRIDGE_MUST_COMPILE=1 /opt/pixelbridge/bin/pip install --no-cache-dir '/src[mqtt,pi]' \
 && /opt/pixelbridge/bin/pip uninstall -y pip setuptools \
 && find /opt/pixelbridge/lib \( -name tests -o -name '*.c' -o -name '*.pyi' \) -prune -exec rm -r {} +

FROM python
# mpv is large, so it comes only with --build-arg SOUND=true, as compose.sound.yaml gives.
ARG SOUND=false
RUN if [ "$SOUND" = true ]; then \
      apt-get update \
      && apt-get install -y --no-install-recommends mpv \
      && rm -rf /var/lib/apt/lists/* /var/cache/apt/archives/*.deb; \
    fi
COPY --from=build /opt/pixelbridge /opt/pixelbridge
COPY docker/healthcheck.py /opt/pixelbridge/healthcheck.py
ENV PATH=/opt/pixelbridge/bin:/usr/bin:/bin
# Usually the first user of the host too, so that the page can save a mounted patch.
USER 1000:1000
HEALTHCHECK --interval=10s --timeout=5s --start-period=20s CMD ["python3", "/opt/pixelbridge/healthcheck.py"]
STOPSIGNAL SIGTERM
ENTRYPOINT ["pixelbridge"]
CMD ["run", "/config"]
