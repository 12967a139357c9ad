//! Runs one closed-loop workload on tokio::sync::broadcast, as
//! internal/workload does in Go, and prints: wall ns, CPU ns, messages sent.
//!
//! Arguments: workers senders receivers burst formats(0|1) capacity ns payload

use std::ffi::c_long;
use std::hint::black_box;
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::Arc;
use std::time::{Duration, Instant};
use tokio::sync::{broadcast, Notify};

extern "C" {
    /// The process's CPU time, which POSIX counts in microseconds.
    fn clock() -> c_long;
}

#[derive(Clone, Copy)]
struct Workload {
    senders: u64,
    receivers: u64,
    burst: u64,
    formats: bool,
    capacity: usize,
    duration: Duration,
}

#[derive(Default)]
struct Round {
    pending: AtomicU64,
    done: Notify,
}

/// The same work as `format` in internal/workload.
fn format(mut seed: u64) -> u64 {
    let mut text = [0u8; 20];
    let mut sum = 0;
    for _ in 0..FORMATTED {
        seed = seed.wrapping_mul(6364136223846793005).wrapping_add(1442695040888963407);
        let (mut i, mut n) = (text.len(), seed);
        while n > 0 {
            i -= 1;
            text[i] = b'0' + (n % 10) as u8;
            n /= 10;
        }
        sum += u64::from(text[(seed % 20) as usize]);
    }
    sum
}

const FORMATTED: u32 = 20;

async fn receive<T: Clone>(w: Workload, mut rx: broadcast::Receiver<T>, round: Arc<Round>) -> u64 {
    let (mut seen, mut round_end) = (0, w.burst);
    while let Ok(v) = rx.recv().await {
        black_box(v);
        seen += 1;
        if w.formats {
            black_box(format(seen));
        }
        if seen == round_end {
            round_end += w.burst;
            if round.pending.fetch_sub(1, Ordering::AcqRel) == 1 {
                round.done.notify_one();
            }
        }
    }
    seen
}

fn send<T>(tx: &broadcast::Sender<T>, n: u64, make: impl Fn(u64) -> T) {
    for i in 0..n {
        assert!(tx.send(make(i)).is_ok(), "no receivers");
    }
}

async fn run<T, F>(w: Workload, make: F)
where
    T: Clone + Send + 'static,
    F: Fn(u64) -> T + Copy + Send + 'static,
{
    let (tx, _) = broadcast::channel(w.capacity);
    let round = Arc::new(Round::default());
    let receivers: Vec<_> =
        (0..w.receivers).map(|_| tokio::spawn(receive(w, tx.subscribe(), round.clone()))).collect();

    const WARM_UP: u64 = 3;
    let stride = (1000 / (w.burst * w.receivers)).max(1);
    let (mut rounds, mut start, mut cpu) = (0, Instant::now(), 0);
    while rounds <= WARM_UP || rounds % stride != 0 || start.elapsed() < w.duration {
        if rounds == WARM_UP {
            // SAFETY: clock takes no argument and touches no memory of ours.
            (start, cpu) = (Instant::now(), unsafe { clock() });
        }
        round.pending.store(w.receivers, Ordering::Release);
        let share = w.burst / w.senders;
        for _ in 1..w.senders {
            let tx = tx.clone();
            tokio::spawn(async move { send(&tx, share, make) });
        }
        send(&tx, w.burst - share * (w.senders - 1), make);
        round.done.notified().await;
        rounds += 1;
    }
    // SAFETY: as above.
    let (wall, cpu) = (start.elapsed(), unsafe { clock() } - cpu);

    drop(tx);
    for receiver in receivers {
        assert_eq!(receiver.await.unwrap(), rounds * w.burst, "received is not sent");
    }
    println!("{} {} {}", wall.as_nanos(), cpu as u64 * 1000, (rounds - WARM_UP) * w.burst);
}

fn main() {
    let args: Vec<String> = std::env::args().skip(1).collect();
    assert_eq!(args.len(), 8, "see the arguments at the top of main.rs");
    let n = |i: usize| args[i].parse::<u64>().expect("an argument is not a number");
    let w = Workload {
        senders: n(1),
        receivers: n(2),
        burst: n(3),
        formats: n(4) == 1,
        capacity: n(5) as usize,
        duration: Duration::from_nanos(n(6)),
    };
    let runtime = tokio::runtime::Builder::new_multi_thread().worker_threads(n(0) as usize).build().unwrap();
    // Spawned, so that the sender runs on a worker and not on one more thread.
    let task = match args[7].as_str() {
        "int" => runtime.spawn(run(w, |i| i)),
        "struct" => runtime.spawn(run(w, |i| [i; 8])),
        "pointer" => runtime.spawn(run(w, |i| Arc::new([i; 8]))),
        other => panic!("unknown payload {other}"),
    };
    runtime.block_on(task).unwrap();
}
