//! Times a GET on several local servers, taking turns, and prints each one's median in milliseconds.
//!
//! usage: TOKEN=… stopwatch SAMPLES PATH PORT...

use anyhow::{Context, Result, bail, ensure};
use std::time::Instant;

/// These rounds are not counted. They let each pooled database connection prepare its statements and settle on a plan.
const WARMUP_ROUNDS: usize = 100;

#[tokio::main(flavor = "current_thread")]
async fn main() -> Result<()> {
    let arguments: Vec<_> = std::env::args().skip(1).collect();
    let [samples, path, ports @ ..] = arguments.as_slice() else { bail!("usage: stopwatch SAMPLES PATH PORT...") };
    let samples: usize = samples.parse().context("SAMPLES")?;
    let token = std::env::var("TOKEN").context("TOKEN")?;
    ensure!(samples > 0, "SAMPLES must be above 0");
    let client = reqwest::Client::builder().no_proxy().tls_certs_only([]).build()?;
    let mut times = vec![Vec::new(); ports.len()];
    for _ in 0..WARMUP_ROUNDS + samples {
        for (port, times) in ports.iter().zip(&mut times) {
            let request = client.get(format!("http://127.0.0.1:{}{path}", port.parse::<u16>()?)).bearer_auth(&token);
            let start = Instant::now();
            request.send().await?.error_for_status()?.bytes().await?;
            times.push(start.elapsed());
        }
    }
    let median = |mut times: Vec<std::time::Duration>| {
        let (_, median, _) = times[WARMUP_ROUNDS..].select_nth_unstable(samples / 2);
        median.as_secs_f64() * 1e3
    };
    println!("{:?}", times.into_iter().map(median).collect::<Vec<_>>());
    Ok(())
}
