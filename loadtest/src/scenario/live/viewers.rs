//! The loads of `live` whose users are viewers: messages to all of them, and visits that should leave no trace.

use super::{
    audience::{Audience, Received},
    spread,
};
use crate::{
    measure::{Reading, measure},
    options::Live,
    write_counter::WriteCounter,
};
use anyhow::{Context, Result, ensure};
use std::{cell::Cell, rc::Rc};

/// The messages a second, unless `--rate` says otherwise.
const USUAL_RATE: usize = 5;

/// Has the host send at a fixed rate, and checks that every viewer gets every message once and in order.
pub async fn play_messages(audience: &Rc<Audience>, options: &Live) -> Result<()> {
    let run = &audience.run;
    let rate = options.rate.unwrap_or(USUAL_RATE);
    run.figure("offeredPerSecond", "messages offered a second", rate as f64);

    let empty = Reading::take(run).await;
    audience.connect_all().await?;
    if !audience.room.is_shared {
        check_viewer_counts(audience).await;
    }
    run.before_measuring().await?;

    let before = audience.received.get();
    let last_seq = Cell::new(0);
    let send = async |number, due| {
        audience.due_times.borrow_mut().insert(number, due);
        match audience.room.send(number).await {
            Ok(stored) => {
                last_seq.update(|last| last.max(stored.seq));
                run.tally().counts.messages += 1;
                run.tally().time("ack", due);
            }
            Err(error) => run.tally().failure("send", &error),
        }
        Ok(())
    };
    let span = options.warmup + options.duration;
    let messages = (span.as_secs_f64() * rate as f64).ceil() as usize;
    let clock = async {
        run.pass("warming up", options.warmup).await;
        measure(run, run.pass("measuring", options.duration)).await;
    };
    let (sent, ()) = tokio::join!(spread(messages, span, send), clock);
    sent?;

    let growth = Reading::take(run).await.server_memory_kib() - empty.server_memory_kib();
    run.figure("memoryKibPerViewer", "memory per viewer, KiB", growth / options.users.count as f64);

    audience.wait_for(|| audience.sum(|client| client.messages.missing(last_seq.get()))).await;
    run.pass("lingering", options.linger).await;
    // A `skipped` frame is the hub's own word that the viewer has missed something.
    let lost = audience.sum(|client| client.messages.missing(last_seq.get()).max(client.was_skipped.into()));
    run.tally().faults.lost += lost;
    run.figure("skippedViewers", "viewers who got `skipped`", audience.sum(|client| client.was_skipped.into()) as f64);
    audience.report_received(before);
    Ok(())
}

/// Has the viewers arrive during the first half of the duration, and leave during the second. On a local hub, it counts
/// the rows that are written meanwhile.
pub async fn play_visits(audience: &Rc<Audience>, options: &Live) -> Result<()> {
    let run = &audience.run;
    let viewers = options.users.count;
    // What the hub stores late about the new room must not count against the viewers.
    run.pass("warming up", options.warmup).await;
    run.before_measuring().await?;
    let counter = match &run.target.database {
        Some(database) => Some(WriteCounter::install(database).await.context("cannot count writes")?),
        None => None,
    };

    let visits = async {
        run.phase("arriving", viewers);
        spread(viewers, options.duration / 2, async |index, due| audience.connect(index, due).await).await?;
        check_viewer_counts(audience).await;

        run.phase("leaving", viewers);
        let leave = async |index, _due| {
            audience.disconnect(index);
            run.progress.inc(1);
            Ok(())
        };
        spread(viewers, options.duration / 2, leave).await
    };
    measure(run, visits).await?;
    run.pass("lingering", options.linger).await;

    audience.report_received(Received::default());
    if let Some(counter) = counter {
        report_writes(audience, counter).await?;
    }
    Ok(())
}

/// Waits until every viewer has been told how many there are, and counts a fault for each who has not.
async fn check_viewer_counts(audience: &Audience) {
    let viewers = audience.users.len() as u64;
    let misinformed = || audience.sum(|client| (client.viewer_count != viewers).into());
    audience.wait_for(misinformed).await;
    audience.run.tally().faults.wrong_content += misinformed();
}

/// Reports the rows that have been written. It then sends one message, whose rows show that the counter works.
async fn report_writes(audience: &Audience, mut counter: WriteCounter) -> Result<()> {
    let run = &audience.run;
    let total = |tables: &[(String, i64)]| tables.iter().map(|(_, rows)| rows).sum::<i64>();
    let by_visits = counter.rows_by_table().await?;
    run.figure("rowsWritten", "database rows written", total(&by_visits) as f64);
    for (table, rows) in &by_visits {
        run.figure(format!("rowsWritten.{table}"), format!("  in {table}"), *rows as f64);
    }

    audience.room.send(0).await?;
    let by_send = total(&counter.rows_by_table().await?) - total(&by_visits);
    ensure!(by_send > 0, "the triggers that count writes did not notice a message");
    run.figure("rowsWrittenBySend", "rows written by one send afterwards", by_send as f64);
    Ok(())
}
