function name = mmpgd_function(name)
% Check that a name which was taken for a function is no variable. The text of the code cannot show what load makes.
if evalin('caller', ['exist(''' name ''', ''var'')'])
    error('mmpgd:variable', 'the variable %s hides a function: rename it, or use data = load(...) and data.%s', name, name);
end
end
