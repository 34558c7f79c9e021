//! Runs a real Apache Kafka broker from its Maven artifacts, with no container.

use std::fs::{self, File};
use std::path::PathBuf;
use std::process::{Child, Command, Stdio};
use std::time::{Duration, Instant};

use anyhow::{Result, bail, ensure};

use crate::tools::{self, Tool, run, target};

const POM: &str = include_str!("../kafka.pom.xml");
const COPY_DEPENDENCIES: &str = "org.apache.maven.plugins:maven-dependency-plugin:3.11.0:copy-dependencies";
const CLUSTER_ID: &str = "Z3JhbnRib29rLXRlc3RzIQ";
const START_TIMEOUT: Duration = Duration::from_secs(120);

/// The directory of Kafka's jars, which are fetched once.
pub fn libraries() -> Result<PathBuf> {
    let home = target().join("kafka");
    let (libraries, fetched) = (home.join("libs"), home.join("fetched.xml"));
    if fs::read_to_string(&fetched).ok().as_deref() != Some(POM) {
        tools::provide(&[Tool::JAVA, Tool::MAVEN])?;
        let _ = fs::remove_dir_all(&libraries);
        fs::create_dir_all(&home)?;
        fs::write(home.join("pom.xml"), POM)?;
        run(Command::new("mvn")
            .args(["--batch-mode", "--quiet", COPY_DEPENDENCIES, "-DoutputDirectory=libs"])
            .current_dir(&home))?;
        fs::write(fetched, POM)?;
    }
    Ok(libraries)
}

/// An empty broker. Dropping it stops it and removes its data.
pub struct Broker {
    pub address: String,
    process: Child,
    home: PathBuf,
}

impl Broker {
    pub fn start(port: u16) -> Result<Self> {
        let (address, controller) = (format!("127.0.0.1:{port}"), format!("127.0.0.1:{}", tools::free_port()?));
        ensure!(std::net::TcpListener::bind(&address).is_ok(), "{address} is in use; give another port");
        let (classes, home) = (libraries()?.join("*"), target().join(format!("kafka/broker-{port}")));
        let _ = fs::remove_dir_all(&home);
        fs::create_dir_all(&home)?;
        let settings = format!(
            "process.roles=broker,controller\nnode.id=1\ncontroller.quorum.voters=1@{controller}\n\
             listeners=PLAINTEXT://{address},CONTROLLER://{controller}\ncontroller.listener.names=CONTROLLER\nlog.dirs=data\n\
             offsets.topic.replication.factor=1\noffsets.topic.num.partitions=1\ngroup.initial.rebalance.delay.ms=0\n\
             auto.create.topics.enable=false\nlog.index.size.max.bytes=1048576\n"
        );
        fs::write(home.join("broker.properties"), settings)?;
        let java = |arguments: &[&str]| {
            let mut java = Command::new("java");
            java.args(["-Xmx768m", "-XX:+UseSerialGC", "-cp"])
                .arg(&classes)
                .args(arguments)
                .current_dir(&home)
                .stdin(Stdio::null());
            java
        };
        let log = home.join("broker.log");
        let output = File::create(&log)?;
        let mut format = java(&["kafka.tools.StorageTool", "format", "-t", CLUSTER_ID, "-c", "broker.properties"]);
        run(format.stdout(output.try_clone()?).stderr(output.try_clone()?))?;
        let process = java(&["kafka.Kafka", "broker.properties"]).stdout(output.try_clone()?).stderr(output).spawn()?;

        let (mut broker, started) = (Self { address, process, home }, Instant::now());
        loop {
            let said = fs::read_to_string(&log)?;
            if said.contains("Kafka Server started") {
                return Ok(broker);
            }
            if broker.process.try_wait()?.is_some() || started.elapsed() > START_TIMEOUT {
                bail!("the broker did not start:\n{}", said.lines().rev().take(20).collect::<Vec<_>>().join("\n"));
            }
            std::thread::sleep(Duration::from_millis(200));
        }
    }

    pub fn wait(mut self) -> Result<()> {
        bail!("the broker has stopped: {}", self.process.wait()?)
    }
}

impl Drop for Broker {
    fn drop(&mut self) {
        let _ = self.process.kill();
        let _ = self.process.wait();
        let _ = fs::remove_dir_all(&self.home);
    }
}
