# From the top of the checkout:  docker build -f docker/Dockerfile -t epivsi .
# DOLFINx's wheel is for x86_64 only; other processors emulate it.
FROM --platform=linux/amd64 debian:13-slim

# "pde" leaves out TensorFlow.
ARG EXTRAS=all
COPY . /usr/src/epivsi
RUN sh /usr/src/epivsi/docker/install.sh "$EXTRAS"

ENV PATH=/opt/epivsi/bin:$PATH LANG=C.UTF-8
USER 1000:1000
WORKDIR /data
ENTRYPOINT ["tini", "-s", "-g", "--", "epivsi-entrypoint"]
CMD ["--help"]
