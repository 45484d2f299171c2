package multicast

import (
	"context"
	"iter"
	"sync"
)

// queue hands items to one goroutine, all that have gathered at once. Adding never waits:
// the replica bounds what it has outstanding.
type queue[T any] struct {
	mu    sync.Mutex
	items []T
	wake  chan struct{}
}

func newQueue[T any]() *queue[T] { return &queue[T]{wake: make(chan struct{}, 1)} }

func (q *queue[T]) add(item T) {
	q.mu.Lock()
	q.items = append(q.items, item)
	q.mu.Unlock()
	select {
	case q.wake <- struct{}{}:
	default:
	}
}

// take empties the queue, which goes on in the memory of spare.
func (q *queue[T]) take(spare []T) []T {
	q.mu.Lock()
	defer q.mu.Unlock()
	items := q.items
	q.items = spare[:0]
	return items
}

// batches yields until ctx ends. A batch is valid until the next one.
func (q *queue[T]) batches(ctx context.Context) iter.Seq[[]T] {
	return func(yield func([]T) bool) {
		var batch []T
		for {
			select {
			case <-q.wake:
			case <-ctx.Done():
				return
			}
			if batch = q.take(batch); len(batch) > 0 && !yield(batch) {
				return
			}
			clear(batch)
		}
	}
}
