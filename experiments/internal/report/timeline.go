package report

import (
	"gonum.org/v1/plot"
	"gonum.org/v1/plot/plotter"
	"gonum.org/v1/plot/plotutil"
	"gonum.org/v1/plot/vg"
)

// Timeline shows rates over time, around an event at time 0.
type Timeline struct {
	Name        string // part of the file's name
	Title, Unit string
	Start, Step float64 // in seconds: where the first rate begins, and how long each lasts
	Series      []Series
	Marks       []Mark
}

// Series is one line of a timeline.
type Series struct {
	Name  string    `json:"name"`
	Rates []float64 `json:"rates"`
}

// Mark is a moment at which something was done.
type Mark struct {
	Label   string
	Seconds float64
}

// Timeline adds a timeline.
func (r *Report) Timeline(t Timeline) {
	r.parts = append(r.parts, part{name: t.Name, text: t.Title, save: t.save})
}

func (t Timeline) save(path string) error {
	figure := plot.New()
	figure.Title.Text, figure.X.Label.Text, figure.Y.Label.Text = t.Title, "seconds", t.Unit
	figure.Legend.Top = true
	figure.Add(plotter.NewGrid())
	for i, series := range t.Series {
		var points plotter.XYs
		for j, rate := range series.Rates {
			points = append(points, plotter.XY{X: t.Start + float64(j)*t.Step, Y: rate}, plotter.XY{X: t.Start + float64(j+1)*t.Step, Y: rate})
		}
		line, err := plotter.NewLine(points)
		if err != nil {
			return err
		}
		line.Color, line.Width = plotutil.DarkColors[i%len(plotutil.DarkColors)], 1.5
		figure.Add(line)
		figure.Legend.Add(series.Name, line)
	}
	top := 1.05 * figure.Y.Max
	for _, mark := range t.Marks {
		ends := plotter.XYs{{X: mark.Seconds, Y: top}, {X: mark.Seconds}}
		line, err := plotter.NewLine(ends)
		if err != nil {
			return err
		}
		label, err := plotter.NewLabels(plotter.XYLabels{XYs: ends[:1], Labels: []string{mark.Label}})
		if err != nil {
			return err
		}
		line.Dashes = plotutil.Dashes(2)
		figure.Add(line, label)
	}
	figure.Y.Min, figure.Y.Max = 0, top*(1.1+0.09*float64(len(t.Series))) // room for the legend
	return figure.Save(8*vg.Inch, 3.5*vg.Inch, path)
}
