//! Clients that stop reading, or all come at once, harm nobody else.

use std::time::{Duration, Instant};

use futures_util::{StreamExt, stream};
use tokio_tungstenite::tungstenite::Message;

use super::traffic::Traffic;
use crate::support::*;

run_on! {
    [sqlite]:
        stalled_readers_are_closed_in_bounded_memory_and_can_resume,
        the_heartbeat_closes_a_socket_whose_write_is_blocked;
    [postgres]: five_thousand_sockets_return_together;
}

const MIB: usize = 1024 * 1024;
const BODY: usize = 32 * 1024;

async fn closes(node: &Client, reason: &str) -> usize {
    let series = format!("tidings_socket_closes_total{{reason=\"{reason}\"}} ");
    let metrics = node.with_token(SERVER_KEY).get("/metrics").await.text;
    metrics.lines().find_map(|line| line.strip_prefix(&series)).map_or(0, |count| count.parse().unwrap())
}

/// A group of Ana and this many others, all on the first node.
async fn crowd(app: &TestApp, size: usize) -> (Chat, Vec<Client>) {
    let users: Vec<_> = app.users(size).iter().map(|user| user.via(0)).collect();
    let chat = app.ana.group([]).await;
    for users in users.chunks(1000) {
        let ids: Vec<_> = users.iter().map(|user| &user.id).collect();
        app.ana.post(&chat.path("/members"), json!({"memberIds": ids})).await.ok();
    }
    (chat, users)
}

/// Reads what the socket still holds, resumes from there, and asserts that both together are all that was sent.
async fn assert_resumes(user: &Client, mut socket: Socket, sent: &[Value]) {
    let mut frames = Vec::new();
    while let Ok(frame) = socket.receive().await {
        frames.push(frame);
    }
    let replayed = user.resume(&socket.cursor).await.replayed;
    assert!(!replayed.is_empty(), "the socket was not behind");
    frames.extend(replayed);
    assert_eq!(pluck(&of_type(&frames, "message.new"), "/message/id"), pluck(sent, "/id"));
}

async fn stalled_readers_are_closed_in_bounded_memory_and_can_resume(app: TestApp) {
    let (chat, users) = crowd(&app, 300).await;
    let mut stalled = join_all(users.iter().map(Client::connect_narrow)).await;
    let mut attentive = app.ana.connect().await;
    let traffic = Traffic::start(&app).await;
    let memory = app.nodes[0].peak_memory();

    let mut sent = Vec::new();
    let mut closed = 0;
    while closed < stalled.len() {
        assert!(sent.len() * BODY < 2 * MIB, "the queues have no bound");
        sent.push(app.ana.send(&chat, &"x".repeat(BODY)).await);
        assert_eq!(attentive.next_of("message.new").await["message"]["id"], sent.last().unwrap()["id"]);
        closed = closes(&app.ana, "too_slow").await;
        assert!(closed == 0 || sent.len() * BODY >= MIB, "a socket was closed before 1 MiB had queued up");
    }

    // A copy for each reader would take 300 MiB.
    let growth = app.nodes[0].peak_memory() - memory;
    println!("300 stalled readers took {} KiB", growth / 1024);
    assert!(growth < 32 * MIB, "the node grew by {growth} bytes");
    for (user, socket) in users.iter().zip(stalled.drain(..3)) {
        assert_resumes(user, socket, &sent).await;
    }
    assert_eq!(join_all(stalled.iter_mut().map(Socket::close_code)).await, [4408; 297]);
    traffic.finish().await.assert_undisturbed();
}

async fn the_heartbeat_closes_a_socket_whose_write_is_blocked(setup: Setup) {
    let app = setup.with("TIDINGS_HEARTBEAT", "1s").start().await;
    let traffic = Traffic::start(&app).await;
    let chat = app.ana.direct(&app.ben).await;
    let mut socket = app.ben.connect_narrow().await;

    // More than TCP takes and less than the queue does, for a client that is anything but silent.
    let body = "x".repeat(BODY);
    let fill = stream::iter(0..MIB / 2 / BODY).then(|_| app.ana.send(&chat, &body)).collect::<Vec<_>>();
    let chatter = eventually("the node hangs up", async || {
        tokio::time::sleep(Duration::from_millis(50)).await;
        socket.send_raw(Message::Pong(Vec::new().into())).await.is_err()
    });
    let (sent, ()) = tokio::join!(fill, chatter);

    assert_eq!((closes(&app.ana, "silent").await, closes(&app.ana, "too_slow").await), (1, 0));
    assert_resumes(&app.ben, socket, &sent).await;
    traffic.finish().await.assert_undisturbed();
}

async fn five_thousand_sockets_return_together(setup: Setup) {
    const SOCKETS: usize = 5000;
    let files = rlimit::increase_nofile_limit(u64::MAX).unwrap();
    assert!(files > 2 * SOCKETS as u64 + 2000, "{files} open files are too few: raise `ulimit -Hn`");
    // The sockets are read only now and then, so they would miss their pings.
    let app = setup.with("TIDINGS_HEARTBEAT", "10m").start().await;
    let (chat, users) = crowd(&app, SOCKETS).await;
    let traffic = Traffic::start(&app).await;
    let others = app.ana.metric("tidings_sockets").await;
    let memory = app.nodes[0].peak_memory();
    let sockets: Vec<_> = stream::iter(&users).map(Client::connect).buffered(50).collect().await;

    let cursors: Vec<_> = sockets.into_iter().map(|socket| socket.cursor).collect();
    app.ana.await_metric("tidings_sockets", others).await;
    let missed = app.ana.send(&chat, "while all were away").await;
    let began = Instant::now();
    let returning = tokio::spawn(async move {
        let knock = |(user, cursor): (Client, String)| async move { user.begin_connect_eagerly(&cursor).await };
        // Each upgrade makes room for the next, without waiting for its resume.
        let waiting: Vec<_> = stream::iter(users.into_iter().zip(cursors)).map(knock).buffered(1000).collect().await;
        stream::iter(waiting).then(Socket::until_ready).collect::<Vec<_>>().await
    });
    let mut slowest = Duration::ZERO;
    while !returning.is_finished() {
        let asked = Instant::now();
        app.ana.get("/v1/conversations").await.ok();
        slowest = slowest.max(asked.elapsed());
        tokio::time::sleep(Duration::from_millis(20)).await;
    }
    let mut sockets = returning.await.unwrap();

    let took = began.elapsed();
    let growth = app.nodes[0].peak_memory() - memory;
    println!("{SOCKETS} sockets returned in {took:.2?} and {} KiB; the slowest read took {slowest:.2?}", growth / 1024);
    assert!(slowest < took / 2, "a read waited behind the crowd");
    assert!(growth < 256 * MIB, "the node grew by {growth} bytes");
    let live = app.ana.send(&chat, "welcome back").await;
    for socket in &mut sockets {
        assert_like!(socket.replayed, [{"message": missed}]);
        assert_like!(socket.ready, {"resumed": true, "unread": {"total": 1}});
        assert_like!(socket.next().await, {"message": live});
    }
    traffic.finish().await.assert_undisturbed();
}
