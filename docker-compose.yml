# PostgreSQL, Prefect, MLflow, and the worker, which runs the schedule, the dashboard and the service.
# Copy .env.example to .env and fill it in first. See docs/servers.md.
name: dailyopf

# One image for the three Python services, so that each server matches its client's version.
x-python: &python
  build:
    context: .
    dockerfile: deployments/Dockerfile
  init: true
  restart: unless-stopped
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]

# Both drivers read these, so the password is in no command line or address that gets logged.
x-database: &database
  PGHOST: postgres
  PGPORT: "5432"
  PGUSER: dailyopf
  PGPASSWORD: ${POSTGRES_PASSWORD:?Set it in .env}

x-no-calls-home: &no-calls-home
  PREFECT_SERVER_ANALYTICS_ENABLED: "false"
  PREFECT_CLOUD_ENABLE_ORCHESTRATION_TELEMETRY: "false"
  PREFECT_TELEMETRY_ENABLE_RESOURCE_METRICS: "false"
  PREFECT_SERVER_UI_SHOW_PROMOTIONAL_CONTENT: "false"
  DO_NOT_TRACK: "true"
  MLFLOW_DISABLE_TELEMETRY: "true"
  MLFLOW_MODEL_CATALOG_URI: ""

x-patience: &patience
  interval: 10s
  timeout: 5s
  retries: 6
  start_period: 3m

services:
  postgres:
    image: postgres:15.18-bookworm
    user: postgres
    restart: unless-stopped
    command: [postgres, -p, "5432"]
    environment:
      POSTGRES_USER: dailyopf
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:?Set it in .env}
    volumes:
      - postgres:/var/lib/postgresql/data
      - ./deployments/databases.sql:/docker-entrypoint-initdb.d/databases.sql:ro
    healthcheck:
      <<: *patience
      # Over TCP, which opens only after the databases have been created.
      test: [CMD, pg_isready, -h, 127.0.0.1, -p, "5432", -U, dailyopf]

  prefect:
    <<: *python
    command: [prefect, server, start, --host, 0.0.0.0, --port, "4200"]
    environment:
      <<: [*database, *no-calls-home]
      PREFECT_HOME: /data/prefect
      PREFECT_SERVER_DATABASE_CONNECTION_URL: postgresql+asyncpg:///prefect
      # Training takes every core, and the usual 5 and 10 seconds then run out.
      PREFECT_SERVER_DATABASE_CONNECTION_TIMEOUT: "60"
      PREFECT_SERVER_DATABASE_TIMEOUT: "60"
      PREFECT_SERVER_LOG_RETRYABLE_ERRORS: "true"
      PREFECT_SERVER_API_AUTH_STRING: admin:${PREFECT_PASSWORD:?Set it in .env}
      PREFECT_SERVER_UI_API_URL: /api
      PREFECT_SERVER_UI_STATIC_DIRECTORY: /data/prefect/pages
    ports: ["127.0.0.1:4200:4200"]
    volumes: ["prefect:/data/prefect"]
    depends_on:
      postgres: {condition: service_healthy}
    healthcheck:
      <<: *patience
      test: [CMD, curl, -fsS, "http://127.0.0.1:4200/api/ready"]

  mlflow:
    <<: *python
    command:
      - mlflow
      - server
      - --app-name=basic-auth
      - --host=0.0.0.0
      - --port=5000
      - --workers=1
      - --backend-store-uri=postgresql+psycopg:///mlflow
      - --artifacts-destination=/data/mlflow
      # Behind a proxy, its page needs both: the first for Host, the second for Origin.
      - --allowed-hosts=mlflow:5000,localhost:*,127.0.0.1:*,${PROXY_HOST:-localhost},${PROXY_HOST:-localhost}:*
      - --cors-allowed-origins=https://${PROXY_HOST:-localhost},https://${PROXY_HOST:-localhost}:*
    environment:
      <<: [*database, *no-calls-home]
      MLFLOW_AUTH_CONFIG_PATH: /etc/dailyopf/mlflow-auth.ini
      MLFLOW_AUTH_ADMIN_PASSWORD: ${MLFLOW_PASSWORD:?Set it in .env}
      MLFLOW_FLASK_SERVER_SECRET_KEY: ${MLFLOW_SECRET_KEY:?Set it in .env}
      MLFLOW_SERVER_ENABLE_JOB_EXECUTION: "false"
    ports: ["127.0.0.1:5000:5000"]
    volumes:
      - mlflow:/data/mlflow
      - ./deployments/mlflow-auth.ini:/etc/dailyopf/mlflow-auth.ini:ro
    depends_on:
      postgres: {condition: service_healthy}
    healthcheck:
      <<: *patience
      test: [CMD, curl, -fsS, "http://127.0.0.1:5000/health"]

  worker:
    <<: *python
    command:
      - dailyopf
      - up
      - --dashboard-host=0.0.0.0
      - --dashboard-port=8080
      - --service-host=0.0.0.0
      - --service-port=8000
    environment:
      DAILYOPF_HOME: /data/home
      DAILYOPF_CONFIG: /inputs/settings.toml
      DAILYOPF_DASHBOARD_PASSWORD: ${DASHBOARD_PASSWORD:?Set it in .env}
      DAILYOPF_API_TOKEN: ${API_TOKEN:-}
      DAILYOPF_WEBHOOK_URL: ${WEBHOOK_URL:-}
      DAILYOPF_ALLOWED_HOSTS: worker,${PROXY_HOST:-localhost}
      DAILYOPF_PREFECT_UI_URL: http://127.0.0.1:4200
      DAILYOPF_MLFLOW_UI_URL: http://127.0.0.1:5000
      PREFECT_HOME: /data/home/prefect
      PREFECT_API_URL: http://prefect:4200/api
      PREFECT_API_AUTH_STRING: admin:${PREFECT_PASSWORD:?Set it in .env}
      MLFLOW_TRACKING_URI: http://mlflow:5000
      MLFLOW_TRACKING_USERNAME: admin
      MLFLOW_TRACKING_PASSWORD: ${MLFLOW_PASSWORD:?Set it in .env}
    ports: ["127.0.0.1:8080:8080", "127.0.0.1:8000:8000"]
    volumes:
      - home:/data/home
      - ${INPUTS:?Set it in .env}:/inputs:ro
    stop_grace_period: 45s
    depends_on:
      prefect: {condition: service_healthy}
      mlflow: {condition: service_healthy}
    healthcheck:
      <<: *patience
      test: [CMD, curl, -fsS, "http://127.0.0.1:8080/health"]

volumes:
  postgres:
  prefect:
  mlflow:
  home:
