//! A bare axum broadcast server with no storage, to compare the hub with. It speaks yardstick's `plain` protocol.
//!
//! usage: axum-bare PORT

use axum::{
    Router,
    extract::{
        Path, State,
        ws::{Message, Utf8Bytes, WebSocket, WebSocketUpgrade},
    },
    response::Response,
    routing::get,
    serve::ListenerExt,
};
use futures_util::SinkExt;
use std::{
    collections::HashMap,
    error::Error,
    net::Ipv4Addr,
    sync::{
        Arc, Mutex,
        atomic::{AtomicU64, Ordering},
    },
};
use tokio::{net::TcpListener, sync::mpsc};

/// With axum's default of 128 KiB, a socket takes many times the memory and more than twice the CPU.
const READ_BUFFER: usize = 1024;
/// A socket that falls this many messages behind is dropped.
const QUEUE_LEN: usize = 256;

struct Member {
    id: u64,
    queue: mpsc::Sender<Utf8Bytes>,
}

type Room = Mutex<Vec<Member>>;

#[derive(Default)]
struct App {
    rooms: Mutex<HashMap<u32, Arc<Room>>>,
    next_id: AtomicU64,
}

#[tokio::main]
async fn main() -> Result<(), Box<dyn Error>> {
    let port: u16 = std::env::args().nth(1).ok_or("usage: axum-bare PORT")?.parse()?;
    let app = Arc::new(App::default());
    let listener = TcpListener::bind((Ipv4Addr::LOCALHOST, port)).await?.tap_io(|tcp| {
        let _ = tcp.set_nodelay(true);
    });
    let router = Router::new().route("/{room}", get(upgrade)).with_state(app);
    Ok(axum::serve(listener, router).await?)
}

async fn upgrade(State(app): State<Arc<App>>, Path(room): Path<u32>, ws: WebSocketUpgrade) -> Response {
    ws.read_buffer_size(READ_BUFFER).on_upgrade(move |mut socket| async move {
        let id = app.next_id.fetch_add(1, Ordering::Relaxed);
        let room = app.rooms.lock().unwrap().entry(room).or_default().clone();
        let (queue, inbox) = mpsc::channel(QUEUE_LEN);
        room.lock().unwrap().push(Member { id, queue });
        let _ = serve(&mut socket, id, &room, inbox).await;
        room.lock().unwrap().retain(|member| member.id != id);
    })
}

async fn serve(
    socket: &mut WebSocket,
    id: u64,
    room: &Room,
    mut inbox: mpsc::Receiver<Utf8Bytes>,
) -> Result<(), axum::Error> {
    socket.send(Message::text("ready")).await?;
    loop {
        tokio::select! {
            queued = inbox.recv() => {
                let Some(first) = queued else { return Ok(()) };
                socket.feed(Message::Text(first)).await?;
                while let Ok(next) = inbox.try_recv() {
                    socket.feed(Message::Text(next)).await?;
                }
                socket.flush().await?;
            }
            frame = socket.recv() => match frame.transpose()? {
                Some(Message::Text(text)) => {
                    broadcast(room, id, &text);
                    // Yardstick's bodies start with a marker byte, and then the message's id in eight hex digits.
                    let message_id = text.get(1..9).unwrap_or_default();
                    socket.send(Message::text(format!("ack{message_id}"))).await?;
                }
                Some(_) => {}
                None => return Ok(()),
            },
        }
    }
}

/// Queues the text for every member but its sender, and drops those whose queue is full.
fn broadcast(room: &Room, sender: u64, text: &Utf8Bytes) {
    let mut members = room.lock().unwrap();
    members.retain(|member| member.id == sender || member.queue.try_send(text.clone()).is_ok());
}
