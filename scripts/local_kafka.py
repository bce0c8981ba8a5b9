#!/usr/bin/env python3
"""Run one Apache Kafka broker in KRaft mode on loopback. It needs Java 17 and Maven.

The first run fetches Kafka's jars into .kafka/ in the checkout. With KAFKA_SASL_PASSWORD set, the
port two above --port takes SASL: PLAIN for the user `ridecast`, SCRAM for users that you add, and
unsigned OAUTHBEARER tokens. Users other than `ridecast` need ACLs. Ctrl-C stops the broker.
"""

import argparse
import os
import shutil
import subprocess
import sys
import uuid
from base64 import urlsafe_b64encode
from pathlib import Path

KAFKA_VERSION = "4.1.0"
HOME = Path(__file__).resolve().parent.parent / ".kafka"
JARS = HOME / f"jars-{KAFKA_VERSION}"
POM = f"""<project>
  <modelVersion>4.0.0</modelVersion>
  <groupId>ridecast</groupId><artifactId>local-kafka</artifactId><version>1</version>
  <dependencies>
    <dependency>
      <groupId>org.apache.kafka</groupId><artifactId>kafka_2.13</artifactId><version>{KAFKA_VERSION}</version>
    </dependency>
    <dependency>
      <groupId>org.slf4j</groupId><artifactId>slf4j-simple</artifactId><version>1.7.36</version>
    </dependency>
  </dependencies>
</project>
"""
PROTOCOLS = "CONTROLLER:PLAINTEXT,PLAINTEXT:PLAINTEXT,SASL_PLAINTEXT:SASL_PLAINTEXT"
JAVA = ["java", "-Xmx768m", "-XX:+UseSerialGC", "-XX:TieredStopAtLevel=1", "-cp", f"{JARS}/*"]
JAVA += ["-Dorg.slf4j.simpleLogger.defaultLogLevel=warn", "-Djava.net.preferIPv4Stack=true"]


def require(program: str) -> None:
    if not shutil.which(program):
        sys.exit(f"{program} is not on PATH; install Java 17 or later, and Maven")


def fetch_jars() -> None:
    if JARS.exists():
        return
    require("mvn")
    HOME.mkdir(exist_ok=True)
    pom, draft = HOME / "pom.xml", HOME / "draft"
    pom.write_text(POM)
    command = [
        "mvn",
        "-B",
        "-q",
        "-f",
        str(pom),
        "dependency:copy-dependencies",
        f"-DoutputDirectory={draft}",
    ]
    if subprocess.run(command, check=False).returncode:
        sys.exit(f"Maven could not fetch org.apache.kafka:kafka_2.13:{KAFKA_VERSION}")
    draft.rename(JARS)


def properties(host: str, port: int, data: Path) -> dict[str, object]:
    listeners = f"PLAINTEXT://{host}:{port}"
    sasl = {}
    if password := os.environ.get("KAFKA_SASL_PASSWORD"):
        listeners += f",SASL_PLAINTEXT://127.0.0.1:{port + 2}"
        logins = {
            "plain": f'plain.PlainLoginModule required user_ridecast="{password}"',
            "scram-sha-256": "scram.ScramLoginModule required",
            "scram-sha-512": "scram.ScramLoginModule required",
            "oauthbearer": "oauthbearer.OAuthBearerLoginModule required",
        }
        sasl = {
            "sasl.enabled.mechanisms": ",".join(logins).upper(),
            "authorizer.class.name": "org.apache.kafka.metadata.authorizer.StandardAuthorizer",
            "super.users": "User:ANONYMOUS;User:ridecast",
        }
        for name, login in logins.items():
            setting = f"listener.name.sasl_plaintext.{name}.sasl.jaas.config"
            sasl[setting] = f"org.apache.kafka.common.security.{login};"
    return {
        "process.roles": "broker,controller",
        "node.id": 1,
        "controller.quorum.voters": f"1@127.0.0.1:{port + 1}",
        "controller.listener.names": "CONTROLLER",
        "listeners": f"{listeners},CONTROLLER://127.0.0.1:{port + 1}",
        "listener.security.protocol.map": PROTOCOLS,
        "advertised.listeners": listeners,
        "log.dirs": data / "logs",
        "auto.create.topics.enable": "false",
        "offsets.topic.num.partitions": 1,
        "offsets.topic.replication.factor": 1,
        "transaction.state.log.replication.factor": 1,
        "transaction.state.log.min.isr": 1,
        "transaction.state.log.num.partitions": 1,
        "group.initial.rebalance.delay.ms": 0,
        **sasl,
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--port", type=int, default=9092, help="the next port is the controller's")
    parser.add_argument("--host", default="127.0.0.1", help="the address to serve on, with no login")
    parser.add_argument("--data", type=Path, default=HOME / "data", help="where the topics are kept")
    parser.add_argument("--fetch-only", action="store_true", help="fetch the jars and stop")
    args = parser.parse_args()
    require("java")
    fetch_jars()
    if args.fetch_only:
        return
    data = args.data.resolve()
    data.mkdir(mode=0o700, parents=True, exist_ok=True)
    config = data / "server.properties"
    config.write_text(
        "".join(f"{name}={value}\n" for name, value in properties(args.host, args.port, data).items())
    )
    if not (data / "logs" / "meta.properties").exists():
        cluster_id = urlsafe_b64encode(uuid.uuid4().bytes).decode().rstrip("=")
        formatting = ["kafka.tools.StorageTool", "format", f"--cluster-id={cluster_id}", "-c", str(config)]
        if subprocess.run([*JAVA, *formatting], check=False, stdout=subprocess.DEVNULL).returncode:
            sys.exit(f"Kafka could not prepare {data}")
    print(f"Starting Kafka on {args.host}:{args.port}", flush=True)
    os.execvp("java", [*JAVA, "kafka.Kafka", str(config)])


if __name__ == "__main__":
    main()
