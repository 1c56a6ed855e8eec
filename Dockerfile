FROM python:3.11-slim
COPY . /source
RUN pip install --no-cache-dir /source && rm -r /source \
    && useradd --uid 10001 --create-home nrc
ENV PYTHONUNBUFFERED=1
USER 10001
WORKDIR /home/nrc
ENTRYPOINT ["nrc"]
