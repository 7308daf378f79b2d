FROM python:3.11-slim
WORKDIR /app
COPY . .
RUN pip install --no-cache-dir --constraint requirements.lock . \
    && useradd --system dmp && install -d -o dmp -m 700 /data
USER dmp
WORKDIR /data
ENV DMP_DATA_DIR=/data
CMD ["dmp", "serve", "--host", "0.0.0.0"]
