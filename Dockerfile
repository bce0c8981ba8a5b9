FROM python:3.12-slim
COPY . /source
RUN pip install --no-cache-dir --constraint /source/constraints.txt /source \
    && rm -r /source \
    && useradd --create-home ridecast \
    && install --directory --owner ridecast /data
USER ridecast
WORKDIR /data
ENTRYPOINT ["ridecast"]
CMD ["--help"]
