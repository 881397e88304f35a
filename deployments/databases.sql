-- Run once, when PostgreSQL's volume is new. The two servers' tables have names in common.
CREATE DATABASE prefect;
CREATE DATABASE mlflow;
